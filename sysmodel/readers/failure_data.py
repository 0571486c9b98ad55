"""The attributes that give a link or node its law: their spellings, their units and their values."""

import math
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import Any, NamedTuple

from sysmodel.errors import ModelError
from sysmodel.systems import laws
from sysmodel.systems.formulas import Formula
from sysmodel.systems.laws import Law

_SPELLINGS = {
    "failure": "failure failure_probability probability unreliability unavailability q failure_prob fail_prob p_fail "
    "probability_of_failure",
    "reliability": "reliability availability",
    "rate": "rate failure_rate lambda λ fail_rate hazard_rate failures",
    "fit": "fit fits fit_rate",
    "per_million_hours": "per_million_hours fpmh",
    "mttf": "mttf mean_time_to_failure",
    "mtbf": "mtbf mean_time_between_failures",
    "repair_rate": "repair_rate mu μ",
    "mttr": "mttr repair_time mean_repair_time time_to_repair mean_time_to_repair",
}
_QUANTITIES = {name.replace("_", ""): quantity for quantity, names in _SPELLINGS.items() for name in names.split()}
_NEVER_SUGGESTED = ("λ", "μ", "failures", "fit_rate")  # bit_rate is no misspelling
KNOWN = tuple(name for names in _SPELLINGS.values() for name in names.split() if name not in _NEVER_SUGGESTED)
_PROBABILITIES = ("failure", "reliability")
_TIMES = ("mttf", "mtbf", "mttr")
_RATES = ("rate", "repair_rate")
_REPAIRS = ("repair_rate", "mttr")
_FIXED_RATES = {"fit": 1e-9, "per_million_hours": 1e-6}
_HOURS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1 / 3600),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0),
    **dict.fromkeys(("d", "day", "days"), 24.0),
    **dict.fromkeys(("week", "weeks"), 168.0),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), 8760.0),
}
_PERCENT = ("%", "percent", "pct")
_ROUNDING = 0.01  # how far an MTBF may be from the life beside it, as when a sheet shows three digits of each


class Meaning(NamedTuple):
    """What an attribute holds. `hours` is the length of its unit of time, if its name gives one."""

    quantity: str
    hours: float | None = None
    percent: bool = False


def words(name: object) -> list[str]:
    """The words of a name, in lower case: `repairTime [h]` has three. A solidus is the word "per"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", str(name)))
    return re.findall(r"[^\W_]+|[%‰‱]", re.sub(r"(?:(?<![^\W_])1\s*)?/", " per ", spaced).casefold())


def _with_unit(quantity: str, unit: list[str]) -> Meaning | None:
    text = "_".join(unit).removeprefix("in_")
    if not text:
        return Meaning(quantity)
    if quantity in _PROBABILITIES:
        return Meaning(quantity, percent=True) if text in _PERCENT else None
    if quantity in _TIMES:
        return Meaning(quantity, _HOURS[text]) if text in _HOURS else None
    if quantity == "rate" and _QUANTITIES.get(text.replace("_", "")) in _FIXED_RATES:
        return Meaning(_QUANTITIES[text.replace("_", "")])
    if quantity in _RATES and text.startswith("per_") and text[4:] in _HOURS:
        return Meaning(quantity, _HOURS[text[4:]])
    return None


@lru_cache(maxsize=1024)
def meaning(name: str, kind: str) -> Meaning | None:
    """What a name means on a `kind` of item, "link" or "node". It may start with the kind, and end with a unit."""
    found = words(name)
    if found and found[0] in (("link", "edge") if kind == "link" else (kind,)):
        found = found[1:]
    if found == ["failures"]:  # a count, unless it is per some time
        return None
    for length in range(min(len(found), 4), 0, -1):
        if quantity := _QUANTITIES.get("".join(found[:length])):
            return _with_unit(quantity, found[length:])
    return None


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _value(name: str, value: object, meant: Meaning) -> Decimal:
    """The value as a fraction, in hours or per hour, as far as its name gives a unit."""
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        number = Decimal("NaN")
    if meant.quantity in _PROBABILITIES:
        most = 100 if meant.percent else 1
        if not (number.is_finite() and 0 <= number <= most):
            raise ModelError(f"its {name} must be a number within 0..{most}, not {str(value)!r}")
        return number / 100 if meant.percent else number
    timed = meant.quantity in _TIMES
    if not (number.is_finite() and (Decimal("1e-300") if timed else 0) <= number <= Decimal("1e300")):
        raise ModelError(f"its {name} must be a number {'above 0' if timed else 'of 0 or more'}, not {str(value)!r}")
    if meant.hours is None:
        return number
    return number * Decimal(meant.hours) if timed else number / Decimal(meant.hours)


def _quantities(attributes: Mapping[str, Any], kind: str) -> dict[str, Decimal]:
    found: dict[str, Decimal] = {}
    for name, value in attributes.items():
        if (meant := meaning(name, kind)) and not is_blank(value):
            number = _value(name, value, meant)
            if found.setdefault(meant.quantity, number) != number:
                raise ModelError(f"it has two values for {meant.quantity}")
    return found


def law_of(attributes: Mapping[str, Any], kind: str, repair: Formula | None) -> Law | None:
    """`repair` is the rate for what has a failure rate, but no repair of its own."""
    given = _quantities(attributes, kind)
    lives = [quantity for quantity in given if quantity not in _REPAIRS]
    repairs = [quantity for quantity in given if quantity in _REPAIRS]
    if "mtbf" in lives and len(lives) == 2 and set(lives).isdisjoint(_PROBABILITIES):
        lives.remove("mtbf")
    for rivals in (lives, repairs):
        if len(rivals) > 1:
            raise ModelError(f"it has both {rivals[0]} and {rivals[1]}")
    if not lives or lives[0] in _PROBABILITIES:
        if repairs:
            raise ModelError("it has a repair, but no failure rate")
        if not lives:
            return None
        return Law(laws.FIXED, (float(given["failure"] if "failure" in given else 1 - given["reliability"]),))
    rate = _rate(lives[0], given)
    if "mtbf" in given and lives != ["mtbf"]:
        _check_mtbf(float(given["mtbf"]), lives[0], rate, _rate(repairs[0], given) if repairs else 0.0)
    repair = _rate(repairs[0], given) if repairs else repair
    return Law(laws.EXPONENTIAL, (rate,)) if repair is None else Law(laws.REPAIRABLE, (rate, repair, 0.0))


def _rate(quantity: str, given: Mapping[str, Decimal]) -> float:
    value = float(given[quantity])
    return 1 / value if quantity in _TIMES else value * _FIXED_RATES.get(quantity, 1)


def _check_mtbf(mtbf: float, life: str, rate: float, repair_rate: float) -> None:
    """An MTBF beside another life must restate it, as MTTF or as MTTF + MTTR."""
    downtimes = (0.0, 1 / repair_rate) if repair_rate else (0.0,)
    if not any(math.isclose((mtbf - downtime) * rate, 1, rel_tol=_ROUNDING) for downtime in downtimes):
        raise ModelError(f"it has both {life} and mtbf, and they disagree")


def converted(meanings: Mapping[str, Meaning]) -> list[str]:
    """The names whose unit of time is not the hour. Beside one of them, a time or rate with no unit is ambiguous."""
    others = [name for name, meant in meanings.items() if meant.hours not in (None, 1)]
    bare = [name for name, meant in meanings.items() if meant.hours is None and meant.quantity in (*_TIMES, *_RATES)]
    if others and bare:
        raise ModelError(f"{others[0]} has a unit of time, and {bare[0]} has none", hint="Give a unit in each name.")
    return others
