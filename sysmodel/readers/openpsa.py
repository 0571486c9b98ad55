"""Reads fault trees in the Open-PSA Model Exchange Format."""

import math
from collections.abc import Sequence
from pathlib import Path

from sysmodel import limits
from sysmodel.errors import ModelError, notice, suggest
from sysmodel.readers.xml import Element, read_xml
from sysmodel.systems import common_cause, laws
from sysmodel.systems.design import GATES, Component, Design, Gate, House
from sysmodel.systems.formulas import OPERATORS, TIME, Call, Formula, Parameter, Parameters, call
from sysmodel.systems.laws import Law

_DEFAULT_TIME = 8760.0  # a year, in hours
_NOTES = ("label", "attributes")
_CONTAINERS = ("opsa-mef", "model-data", "define-fault-tree", "define-component")
_EVENT_TREES = ("define-event-tree", "define-initiating-event", "define-rule", "define-consequence")
_KINDS = {"define-gate": "gate", "define-basic-event": "basic-event", "define-house-event": "house-event"}
_CONVERTED_UNITS = ("fit", "years", "years-1")


def _body(element: Element) -> list[Element]:
    return [child for child in element.children if child.tag not in _NOTES]


def _only(element: Element) -> Element:
    if len(body := _body(element)) != 1:
        name = element.attributes.get("name", f"<{element.tag}>")
        raise ModelError(f"{name} needs exactly one formula or value, but has {len(body)}", element.where)
    return body[0]


def _truth(element: Element) -> bool:
    if (value := element.get("value").lower()) not in ("true", "false", "1", "0"):
        raise ModelError(f"{value!r} is neither true nor false", element.where)
    return value in ("true", "1")


class _Names:
    """A public name is known everywhere; a private one in its own container, and by its full path."""

    def __init__(self) -> None:
        self._public: dict[str, tuple[str, str]] = {}
        self._paths: dict[str, tuple[str, str]] = {}

    def define(self, element: Element, kind: str, scope: str, private: bool) -> str:
        name = element.get("name")
        path = f"{scope}.{name}" if scope else name
        known_as = path if private else name
        known_as = f"{known_as}_" if kind == "parameter" and known_as == TIME else known_as
        if path in self._paths or (not private and name in self._public):
            raise ModelError(f"{name} is defined twice", element.where)
        self._paths[path] = (known_as, kind)
        if not private:
            self._public[name] = (known_as, kind)
        return known_as

    def find(self, element: Element, scope: str) -> str:
        name = element.get("name")
        wanted = element.attributes.get("type", element.tag)
        found = self._paths.get(f"{scope}.{name}") or self._public.get(name) or self._paths.get(name)
        if found is None:
            raise ModelError(
                f"the {wanted} {name} is not defined", element.where, suggest(name, [*self._public, *self._paths])
            )
        if wanted not in ("event", found[1]):
            raise ModelError(f"{name} is a {found[1]}, not a {wanted}", element.where)
        return found[0]


class _Reader:
    def __init__(self, name: str) -> None:
        self.design = Design(name, default_time=_DEFAULT_TIME, snapshot=True)
        self._events, self._parameters = _Names(), _Names()
        self._definitions: list[tuple[Element, str, list[str]]] = []
        self._groups: list[tuple[Element, dict[int, Formula]]] = []

    def declare(self, root: Element) -> None:
        if root.tag != "opsa-mef":
            raise ModelError(f"expected <opsa-mef>, found <{root.tag}>", root.where)
        pending = [(root, "", False)]
        while pending:
            element, scope, private = pending.pop()
            private = element.attributes.get("role", "private" if private else "public") == "private"
            if element.tag in _CONTAINERS:
                inner = (
                    ".".join(filter(None, [scope, element.get("name")])) if element.tag.startswith("define") else scope
                )
                if inner.count(".") > limits.NESTING:
                    raise ModelError(f"components are nested more than {limits.NESTING} deep", element.where)
                pending += [(child, inner, private) for child in reversed(_body(element))]
            else:
                self._definitions.append((element, scope, self._declared(element, scope, private)))

    def _declared(self, element: Element, scope: str, private: bool) -> list[str]:
        if element.tag in _KINDS:
            return [self._events.define(element, _KINDS[element.tag], scope, private)]
        if element.tag == "define-parameter":
            return [self._parameters.define(element, "parameter", scope, private)]
        if element.tag == "define-CCF-group":
            members = [member for part in element.children if part.tag == "members" for member in part.children]
            return [self._events.define(member, "basic-event", scope, private) for member in members]
        if element.tag in _EVENT_TREES:
            self.design.notices.append(
                notice("ignored", "event trees are not solved; only fault trees are", element.where)
            )
            return []
        raise ModelError(
            f"<{element.tag}> is not supported", element.where, suggest(element.tag, [*_KINDS, *_CONTAINERS])
        )

    def define(self) -> Design:
        design = self.design
        for element, scope, names in self._definitions:
            match element.tag:
                case "define-gate":
                    self._gate(names[0], _only(element), scope)
                case "define-house-event":
                    design.add(names[0], House(bool(_body(element)) and _truth(_only(element)), element.where))
                case "define-basic-event":
                    design.add(names[0], Component(_law(self._formula(_only(element), scope)), None, element.where))
                case "define-parameter":
                    design.parameters[names[0]] = Parameter(self._formula(_only(element), scope), element.where)
                    if (unit := element.attributes.get("unit")) in _CONVERTED_UNITS:
                        design.notices.append(
                            notice("unit", f"{names[0]} is in {unit}, which is not converted", element.where)
                        )
                case "define-CCF-group":
                    self._group(element, scope, names)
        values = Parameters(design.parameters).values(math.nan) if self._groups else {}
        for element, factors in self._groups:
            try:
                common_cause.check_factors(element.get("model"), factors, values)
            except ModelError as error:
                raise ModelError(f"{element.get('name')}: {error.message}", element.where) from None
        gates = {names[0] for element, _, names in self._definitions if element.tag == "define-gate"}
        design.tops = [name for name in design.roots() if name in gates]
        return design

    def _gate(self, name: str, formula: Element, scope: str) -> None:
        """Formulas nested in a gate become gates of their own, named after it."""
        pending, count = [(name, formula)], 0
        while pending:
            own, element = pending.pop()
            if element.tag == "constant":
                self.design.add(own, Gate("or", (f"{own}/value",), where=element.where))
                self.design.add(f"{own}/value", House(_truth(element), element.where))
                continue
            reference = element.tag in ("event", *_KINDS.values())
            if not reference and element.tag not in (*GATES, "null"):
                raise ModelError(f"<{element.tag}> is not a gate", element.where, suggest(element.tag, GATES))
            inputs = []
            for part in [element] if reference else element.children:
                if part.tag in ("event", *_KINDS.values()):
                    inputs.append(self._events.find(part, scope))
                else:
                    count += 1
                    inputs.append(f"{name}/{count}")
                    pending.append((inputs[-1], part))
            least = element.integer("min") if element.tag in ("atleast", "cardinality") else 0
            most = element.integer("max") if element.tag == "cardinality" else 0
            self.design.add(
                own, Gate(element.tag if element.tag in GATES else "or", tuple(inputs), least, most, element.where)
            )

    def _formula(self, element: Element, scope: str, depth: int = 0) -> Formula:
        match element.tag:
            case "float" | "int":
                return element.number("value")
            case "bool":
                return float(_truth(element))
            case "parameter":
                return self._parameters.find(element, scope)
            case "system-mission-time" | "mission-time":
                return TIME
        if depth > limits.NESTING:
            raise ModelError(f"this is nested more than {limits.NESTING} deep", element.where)
        op = element.tag.lower().replace("-", "_")
        if op not in OPERATORS:
            raise ModelError(f"<{element.tag}> is not a supported expression", element.where, suggest(op, OPERATORS))
        parts = [
            inner for part in element.children for inner in (part.children if part.tag in ("bin", "case") else [part])
        ]
        args = [self._formula(part, scope, depth + 1) for part in parts]
        try:
            return call(op, *args)
        except ModelError as error:
            error.locate(element.where)
            raise

    def _group(self, element: Element, scope: str, members: list[str]) -> None:
        parts = {part.tag: part for part in _body(element)}
        if "distribution" not in parts:
            raise ModelError(f"{element.get('name')} needs a distribution", element.where)
        model, factors = element.get("model"), {}
        level = common_cause.FIRST_LEVEL.get(model, 1) - 1
        for factor in (
            parts["factors"].children if "factors" in parts else [p for p in _body(element) if p.tag == "factor"]
        ):
            level = factor.integer("level") if "level" in factor.attributes else level + 1
            if level in factors:
                raise ModelError(f"level {level} is given twice", factor.where)
            factors[level] = self._formula(_only(factor), scope)
        total = self._formula(_only(parts["distribution"]), scope)
        common_cause.add_group(self.design, element.get("name"), model, members, total, factors, element.where)
        self._groups.append((element, factors))


def _law(formula: Formula) -> Law:
    """The built-ins that are lifetime laws keep that meaning, so that MTTF and frequency are defined."""
    if isinstance(formula, Call) and formula.args[-1:] == (TIME,):
        args = formula.args[:-1]
        if formula.op in (laws.EXPONENTIAL, laws.WEIBULL):
            return Law(formula.op, args)
        if formula.op == "glm":
            return Law(laws.REPAIRABLE, (*args[1:], args[0]))
    return Law(laws.FIXED, (formula,))


def read_openpsa(paths: Sequence[Path]) -> Design:
    reader = _Reader(str(paths[0]))
    for path in paths:
        reader.declare(read_xml(path))
    return reader.define()
