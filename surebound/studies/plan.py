"""What a study is of: a model, the options that fix its numbers, and how a point becomes a case."""

import contextlib
import hashlib
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mc.options import STATIC_METHODS, Options
from surebound.inputs.cases import Case, cases
from surebound.studies.designs import TIME, Values
from surebound.studies.store import Point, Store
from sysmodel.compile.llvm_model import translate
from sysmodel.errors import Location, ModelError
from sysmodel.parsing.settings import overlaid
from sysmodel.petri.observing import ObservationOptions
from sysmodel.readers.formats import DesignSource, Source, settable
from sysmodel.rules.model import RuleModel
from sysmodel.writers.native import write_toml


@dataclass
class Plan:
    source: Source
    engine: str
    measure: str
    settings: Mapping[str, Any]
    options: Options
    watch: ObservationOptions | None = None
    _last: tuple[Any, list[Case]] = (None, [])

    def cases(self, values: Values) -> list[Case]:
        """One for each model that the file holds."""
        if self._last[0] != values:
            varied = {name: value for name, value in values.items() if name != TIME}
            settings = overlaid(self.settings, varied, settable(self.source))
            as_rules = self.engine == "estimate" and self.options.method not in STATIC_METHODS
            self._last = (
                values,
                cases(self.source, values.get(TIME), settings, self.measure, as_rules, self.watch),
            )
        return self._last[1]

    def case(self, point: Point) -> Case:
        if point.pick >= len(found := self.cases(point.values)):
            raise ModelError("with these settings, the model's own sweep has no such point")
        return found[point.pick]

    def first_cases(self, points: Sequence[Values]) -> list[Case]:
        """A mistake that every point would meet, such as an unknown name, is raised here, before any work."""
        for name in {name: None for values in points for name in values}:
            own = [values for values in points if name in values]
            tried = own[:: max(len(own) // 4, 1)] + own[-1:]
            if not any(map(self.works, tried)):
                self.cases(tried[0])
            if len(own) == len(points):
                return self.cases(next(filter(self.works, tried)))
        return self.cases(points[0])

    def works(self, values: Values) -> bool:
        with contextlib.suppress(ModelError):
            return bool(self.cases(values))
        return False


def _digested(*parts: object) -> str:
    return f"A model built in Python, with the digest {hashlib.sha256(repr(parts).encode()).hexdigest()}"


def described(source: Source, case: Case) -> dict[str, str]:
    """Text that stands for a model that came from no file."""
    if case.observed:
        net = case.observed.net
        return {source.name: _digested(net.places, net.transitions, net.observed, case.time)}
    if isinstance(source, DesignSource) or not isinstance(case.model, RuleModel):
        return {source.name: write_toml(source.design)} if isinstance(source, DesignSource) else {}
    text, data, *_ = translate(case.model)
    files = {source.name: _digested(text, data.reals, data.integers, case.model.starts, case.time)}
    for name, function in case.model.hooks.items():
        with contextlib.suppress(OSError, TypeError):
            files[name] = inspect.getsource(function)
    return files


def check_same(store: Store, definition: Mapping[str, Any], files: Mapping[str, str]) -> None:
    where = Location(str(store.path))
    hint = "Give another --out to start a new study."
    stored = store.files()
    if list(stored.values()) != list(files.values()):
        changed = [name for name, text in files.items() if text not in stored.values()] or ["the list of files"]
        raise ModelError(f"{changed[0]} has changed since this study began", where, hint)
    for name, value in (dict.fromkeys(definition) | store.meta()["definition"]).items():
        if definition.get(name) != value:
            raise ModelError(f"this study was begun with {name} {value}, not {definition.get(name)}", where, hint)
