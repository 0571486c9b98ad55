"""Reads SURE's explicit `.mod` files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from lark import Token

from sysmodel import limits
from sysmodel.errors import Location, ModelError, notice
from sysmodel.parsing.syntax import Document, Node
from sysmodel.parsing.text import read_text, sibling
from sysmodel.rules.explicit import Transition, chain_model
from sysmodel.rules.interpreter import check_numbers
from sysmodel.rules.model import RuleModel, Timing
from sysmodel.rules.sure_constants import Constants, Overrides

Statements = list[tuple[Document, Node]]

_LEE = "LEE's method is not supported"
_LEE_HINT = "Give each recovery as <mean, deviation, probability>, and remove LEE."
_INITIAL_TOLERANCE = 1e-4


def _statements(path: Path, included: bool = False) -> Iterator[tuple[Document, Node]]:
    document = Document(str(path), read_text(path))
    for statement in document.parse("sure").args:
        if statement.signs[:1] == ["EXIT"]:
            return
        if statement.data != "read":
            yield document, statement
        elif included:
            raise ModelError("a file that is READ cannot READ another", document.where(statement))
        else:
            name = statement.args[0] + ("" if "." in statement.args[0] else ".mod")
            yield from _statements(sibling(path, name, document.where(statement)), included=True)


class SureFile:
    """The runs of one or more files, read in order as one text."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.name = str(paths[0])
        self._runs: list[Statements] = [[]]
        for path in paths:
            for document, statement in _statements(path):
                self._runs[-1].append((document, statement))
                if statement.data == "run":
                    self._runs.append([])
        if len(self._runs) > 1 and not any(s.data in ("transition", "condition") for _, s in self._runs[-1]):
            trailing = self._runs.pop()
            self._runs[-1].extend((document, s) for document, s in trailing if s.signs == ["ORPROB"])

    def models(self, overrides: Overrides, run_code: bool = True) -> list[RuleModel]:
        """One model for each RUN, and for each point of its sweep."""
        models: list[RuleModel] = []
        constants = Constants(overrides)
        for number, statements in enumerate(self._runs, 1):
            runs = [_Run(constants.resume(None), statements)]
            runs.extend(_Run(constants.resume(point), statements) for point in runs[0].constants.later_points())
            label = {"RUN": number} if len(self._runs) > 1 else {}
            models.extend(replace(m, point={**label, **m.point}) for m in (run.model(self.name) for run in runs))
            # Constants outlive a RUN, but for those that followed its sweep.
            constants = runs[0].constants
            for run in runs[1:]:
                constants.values = {k: v for k, v in constants.values.items() if run.constants.values.get(k) == v}
        constants.check_overrides()
        return models


def _state(token: Token) -> int:
    if not token.isdigit() or len(token) > 18:
        raise ModelError(f"a state is a whole number, not {token}")
    return int(token)


class _Run:
    def __init__(self, constants: Constants, statements: Statements) -> None:
        self.constants = constants
        self._transitions: list[Transition] = []
        self._initial: dict[int, tuple[float, float]] = {}
        self._pruned: set[int] = set()
        self._start_given = False
        for document, statement in statements:
            self._start_given |= statement.data == "constant" and statement.args[0].upper() == "START"
            if (rest := constants.execute(document, statement)) is not None:
                with document.at(rest):
                    self._execute(document, rest)

    def _warn(self, code: str, message: str, where: Location | None) -> None:
        self.constants.notices[notice(code, message, where)] = None

    def _execute(self, document: Document, statement: Node) -> None:
        where = document.where(statement)
        match statement.data, statement.signs[0]:
            case "transition", _:
                self._transition(document, statement)
            case "initial", _:
                self._initial_probabilities(document, statement)
            case "prunestates", _:
                self._pruned = set(map(_state, statement.args))
            case "run", _:
                if statement.args and isinstance(statement.args[0], Node):
                    self.constants.define("POINTS", self.constants.evaluate(document, statement.args[0]))
            case ("holding", _) | (_, "LEE"):
                raise ModelError(_LEE, hint=_LEE_HINT)
            case "read", _:
                raise ModelError("READ is not supported under an IF")
            case _, "CLEAR":
                self._transitions, self._initial, self._pruned = [], {}, set()
            case _, "ORPROB":
                self._warn("ignored", "ORPROB is not computed; each run is reported by itself", where)

    def _transition(self, document: Document, statement: Node) -> None:
        source, target, law = _state(statement.args[0]), _state(statement.args[1]), statement.args[2]
        timing, where = Timing[law.data.upper()], document.where(statement)
        numbers = [self.constants.evaluate(document, arg) for arg in law.args]
        if timing is Timing.RECOVERY:
            if len(numbers) not in (2, 3):
                raise ModelError(_LEE if len(numbers) == 1 else "a recovery has two or three numbers", hint=_LEE_HINT)
            probability = numbers[2] if len(numbers) == 3 else 1.0
            numbers = [0.0 if -limits.PROBABILITY_TOLERANCE < probability < 0 else probability, *numbers[:2]]
        check_numbers(timing, numbers)
        if source == target:
            kept = timing is Timing.RECOVERY
            outcome = "the recovery starts again there" if kept else "the line is dropped"
            self._warn("self-loop", f"state {source} leads back to itself; {outcome}", where)
            if not kept:
                return
        self._transitions.append(Transition(source, target, timing, tuple(numbers), where))

    def _initial_probabilities(self, document: Document, statement: Node) -> None:
        self._initial = {}
        for chance in statement.args:
            state, ends = _state(chance.args[0]), [self.constants.evaluate(document, arg) for arg in chance.args[1:]]
            if state in self._initial:
                raise ModelError(f"state {state} is listed twice", document.where(chance))
            if not 0 <= ends[0] <= ends[-1] <= 1:
                raise ModelError(f"the probability of state {state} is not within 0..1", document.where(chance))
            self._initial[state] = (ends[0], ends[-1])
        low, high = map(sum, zip(*self._initial.values(), strict=True))
        if low > 1 + _INITIAL_TOLERANCE or high == 0:
            raise ModelError(f"the initial probabilities add to {low:g}, not 1")
        if high < 1 - _INITIAL_TOLERANCE:
            message = f"the initial probabilities add to {high:g}; the rest never fails"
            self._warn("initial-probabilities", message, document.where(statement))

    def _starts(self, where: Location) -> dict[int, tuple[float, float]]:
        given = self.constants.setting("START")
        if self._initial:
            if self._start_given:
                raise ModelError("START and INITIAL_PROBS exclude each other", where)
            return self._initial
        entered = {t.target for t in self._transitions}
        sources = [t.source for t in self._transitions]
        if given is not None:
            if given not in entered and given not in sources:
                raise ModelError(f"START is {given:g}, but no transition names that state", where)
            return {int(given): (1.0, 1.0)}
        roots = list(dict.fromkeys(state for state in sources if state not in entered))
        start = (roots or sources)[0]
        if len(roots) != 1:
            reason = "several states have no way in" if roots else "every state has a way in"
            self._warn("start-assumed", f"{reason}; starting in state {start}. Set START to choose", where)
        return {start: (1.0, 1.0)}

    def model(self, name: str) -> RuleModel:
        where = Location(name)
        if not self._transitions:
            raise ModelError("there are no transitions to solve", where)
        starts = self._starts(where)
        for state in sorted(self._pruned & {t.source for t in self._transitions}):
            self._warn("ignored", f"state {state} is in PRUNESTATES but has exits, so it is not pruned", where)
        try:
            settings = self.constants.settings()
        except ModelError as error:
            error.locate(where)
            raise
        parameters, notices = dict(self.constants.values), tuple(self.constants.notices)
        return chain_model(
            name, self._transitions, starts, self._pruned, parameters=parameters, notices=notices, **settings
        )
