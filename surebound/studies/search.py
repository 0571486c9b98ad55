"""Finds where one parameter makes the system just meet a target, by bisection."""

import math
from collections.abc import Mapping

from surebound.results.entries import Target, ends_of
from surebound.studies.designs import TIME, Values
from surebound.studies.driver import Driver
from surebound.studies.plan import Plan
from surebound.studies.records import Solved, from_json
from surebound.studies.specs import Spec
from surebound.studies.store import Point
from sysmodel.errors import ModelError, suggest

MOST_LOOKS = 60
_DECADES = 15


class Search:
    def __init__(self, driver: Driver, name: str, target: float, fixed: Values, whole: bool) -> None:
        self._driver = driver
        self._name = name
        self._target = target
        self._fixed = fixed
        self._whole = whole
        self._seen: dict[float, Solved | None] = {}

    def _entry(self, x: float) -> Solved | None:
        driver = self._driver
        values = {self._name: x, **self._fixed}
        if x not in self._seen and len(self._seen) < MOST_LOOKS and driver.left > 0:
            number = next((point.number for point in driver.points if point.values == values), len(driver.points))
            if number == len(driver.points):
                driver.add(Point(number, values, 0))
            driver.solve([point for point in driver.waiting(driver.level) if point.number == number], driver.level)
            text = list(driver.store.points())[number][1]
            self._seen[x] = from_json(driver.plan.engine, text) if text else None
        return self._seen.get(x)

    def _answer(self, x: float) -> str | None:
        entry = self._entry(x)
        return Target.of(self._target, entry).answer if entry else None

    def bracket(self, start: float) -> tuple[float, float]:
        """Go out by decades, each way, while that brings the answer nearer to the target or has passed it."""

        def distance(x: float) -> float:
            entry = self._entry(x)
            return abs(math.log(max(ends_of(entry)[0], 1e-308) / self._target)) if entry else math.inf

        first = self._answer(start)
        ends = []
        for factor in (0.1, 10.0):
            x = start
            for _ in range(_DECADES):
                onward = float(f"{x * factor:.12g}")
                answer = self._answer(onward)
                passed = answer in ("yes", "no") and answer != first
                if not passed and not distance(onward) < distance(x):
                    break
                x = onward
                if passed:
                    break
            ends.append(x)
        return min(ends), max(ends)

    def _middle(self, a: float, b: float) -> float | None:
        x = math.copysign(math.sqrt(abs(a)) * math.sqrt(abs(b)), a) if min(a, b) > 0 or max(a, b) < 0 else (a + b) / 2
        x = round((a + b) / 2) if self._whole else float(f"{x:.12g}")
        return x if min(a, b) < x < max(a, b) and abs(b - a) > 1e-6 * abs(x) else None

    def narrow(self, low: float, high: float) -> None:
        """Close in from both sides on the stretch where the answer is undecided."""
        sides = self._answer(low), self._answer(high)
        if set(sides) != {"yes", "no"}:
            return
        while (x := self._middle(low, high)) is not None and (answer := self._answer(x)) in sides:
            low, high = (x, high) if answer == sides[0] else (low, x)
        if x is not None:
            self._approach(low, x)
            self._approach(high, x)

    def _approach(self, outer: float, middle: float) -> None:
        """Bring a decided end in, until little more could be gained."""
        inner = middle
        side = self._answer(outer)
        while (step := self._middle(outer, inner)) is not None and abs(outer - inner) > 0.2 * abs(outer - middle):
            if abs(outer - middle) < 1e-3 * abs(middle) or (answer := self._answer(step)) is None:
                return
            outer, inner = (step, inner) if answer == side else (outer, step)


class Seeking:
    """What `solve_for` asks, checked before any work starts."""

    def __init__(self, plan: Plan, name: str, specs: Mapping[str, Spec], values: Values) -> None:
        case = plan.cases(values)[0]
        known = {**case.model.parameters, TIME: case.time or 0.0}
        matches = [key for key in (*specs, TIME, *known) if key.upper() == name.upper()]
        if not matches:
            raise ModelError(f"--solve-for {name}: the model has no such parameter", hint=suggest(name, known))
        spellings = [key for key in case.model.parameters if key in matches]
        if name not in matches and len(spellings) > 1:
            raise ModelError(f"--solve-for {name} could be {' or '.join(spellings)}")
        self.name = name if name in spellings and len(spellings) > 1 else matches[0]
        given = specs.get(self.name)
        if len(specs) > (given is not None) or not (given is None or (isinstance(given, list) and len(given) > 1)):
            raise ModelError(f"--solve-for varies {name} alone, over a range such as --vary {name}=1e-6,1e-3")
        self._fixed = {key: x for key, x in values.items() if key != self.name}
        self._range = (min(given), max(given)) if isinstance(given, list) else None
        self._start = self._range[0] if self._range else known[self.name]
        self._whole = float(self._start).is_integer() and not plan.works({self.name: self._start + 0.5, **self._fixed})
        if self._range is None and (self._whole or not self._start):
            raise ModelError(f"give a range to search, such as --vary {name}=1,10")

    def run(self, driver: Driver, target: float) -> None:
        search = Search(driver, self.name, target, self._fixed, self._whole)
        search.narrow(*(self._range or search.bracket(self._start)))
