"""The unavailability of a periodically tested component, in Open-PSA's three forms.

The component is working, failed unnoticed, or under repair. Each phase of a test period is a matrix over those.
"""

import math
from typing import Any

import numpy as np

_WORKING, _HIDDEN, _REPAIR = range(3)
# Times that differ by less than this share of the mission time are one instant. It covers a period such as 8760 / 7
# saved to 15 digits, as spreadsheets do, with room for arithmetic on it.
_SAME_INSTANT = 1e-12


def _schedule(period: Any, first: Any, time: Any) -> tuple[Any, Any]:
    """The whole periods since the first test, and the time since the last. That is exactly 0 on a test date."""
    nearest = np.round(np.divide(time - first, period))
    on_date = np.abs(time - first - nearest * period) <= _SAME_INSTANT * time
    periods, since = np.divmod(time - first, period)
    return np.where(on_date, nearest, periods), np.where(on_date, 0.0, since)


def _untested(first: Any, time: Any) -> Any:
    return time <= first * (1 + _SAME_INSTANT)


def _phase(rate: float, repair: float, restart_fails: float, length: float) -> Any:
    from scipy.linalg import expm

    generator = [[-rate, rate, 0], [0, 0, 0], [repair * (1 - restart_fails), repair * restart_fails, -repair]]
    return np.maximum(expm(np.array(generator) * length), 0.0)


def _complete(*args: float) -> float:
    rate, test_rate, repair, period, first, start_fails, length, available, detects, restart_fails, time = args
    if not (period > 0 and 0 <= length <= period and math.isfinite(sum(args))):
        return math.nan
    if _untested(first, time):
        return -math.expm1(-rate * time)

    def test(duration: float) -> Any:
        """What was under repair goes on as usual. The rest is tested, and what is found failed goes to repair."""
        matrix = _phase(rate, repair, restart_fails, duration)
        fails = start_fails - (1 - start_fails) * math.expm1(-test_rate * duration)
        matrix[_WORKING] = [(1 - start_fails) * math.exp(-test_rate * duration), fails * (1 - detects), fails * detects]
        matrix[_HIDDEN] = [0, 1 - detects, detects]
        return matrix

    periods, since = map(float, _schedule(period, first, time))
    if since > 0 and abs(since - length) <= _SAME_INSTANT * time:
        since = length
    whole = test(length) @ _phase(rate, repair, restart_fails, period - length)
    before = _phase(rate, repair, restart_fails, first)[_WORKING] @ np.linalg.matrix_power(whole, int(periods))
    last = test(min(since, length))
    after = before @ last @ _phase(rate, repair, restart_fails, max(since - length, 0.0))
    out_of_service = length > 0 and since <= length and not available
    in_test = before[_WORKING] * last[_WORKING, _WORKING] if out_of_service else 0.0
    return min(float(after[_HIDDEN] + after[_REPAIR] + in_test), 1.0)  # the sum may round to just above 1


def unavailability(*args: Any) -> Any:
    """On a test date, an instant test has not yet been made."""
    if len(args) == 4:
        rate, period, first, time = args
        _, since = _schedule(period, first, time)
        since = np.where(_untested(first, time), time, np.where(since == 0, period, since))
        return np.where(period > 0, -np.expm1(-rate * since), np.nan)
    if len(args) == 5:
        rate, repair, period, first, time = args
        args = (rate, 0.0, repair, period, first, 0.0, 0.0, 1.0, 1.0, 0.0, time)
    return np.vectorize(_complete, otypes=[float])(*args)
