"""Reads fault trees in the Open-PSA Model Exchange Format."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path

from sysmodel import limits
from sysmodel.errors import Location, ModelError, notice, suggest
from sysmodel.parsing.unused import Unused
from sysmodel.readers.openpsa_units import BUILT_INS, Units
from sysmodel.readers.xinclude import read_with_includes
from sysmodel.readers.xml import Element, report_unused
from sysmodel.systems import common_cause, laws
from sysmodel.systems.design import GATES, Component, Design, Gate, House
from sysmodel.systems.formulas import OPERATORS, TIME, Call, Formula, Parameter, Parameters, call
from sysmodel.systems.laws import Law
from sysmodel.systems.names import alike

_DEFAULT_TIME = 8760.0  # a year, in hours
_CONTAINERS = ("opsa-mef", "model-data", "define-fault-tree", "define-component")
_KINDS = {"define-gate": "gate", "define-basic-event": "basic-event", "define-house-event": "house-event"}
_DEFINITIONS = (*_KINDS, "define-parameter", "define-CCF-group")
_EVENT_TREES = (
    *("define-event-tree", "define-rule", "define-initiating-event", "define-initiating-event-group"),
    *("define-consequence", "define-consequence-group"),
)
_REFERENCES = frozenset({"event", *_KINDS.values()})
_MISSION_TIME = ("system-mission-time", "mission-time")
_EXPRESSIONS = (*(op.replace("_", "-") for op in OPERATORS), "GLM", "Weibull", "float", "int", "bool", "parameter")
_PAIRS = {"bin": ("histogram", 1), "case": ("switch", 0)}  # what holds each, and whether at odd or even arguments
_UNSUPPORTED = {
    "define-substitution": "substitutions",
    "define-alignment": "alignments and their phases",
    "define-phase": "alignments and their phases",
    **dict.fromkeys(("define-extern-library", "define-extern-function", "extern-function"), "external functions"),
    **dict.fromkeys(("test-initiating-event", "test-functional-event"), "tests of an event tree's state"),
}
_NOTES = frozenset({"label", "attributes", "description", "comment", "note", "notes", "layout", "graphics", "position"})
_HARMLESS = (*_NOTES, "name", "id", "version", "author", "date", "x", "y")
# Where the standard gives one of these no meaning, its author still meant the answer to depend on it.
_BEARING = frozenset(
    {
        *(*_CONTAINERS, *_DEFINITIONS, *_REFERENCES, *GATES, *_EXPRESSIONS, *_MISSION_TIME, *_UNSUPPORTED, *_PAIRS),
        *("null", "constant", "members", "distribution", "factors", "factor"),
        *("unit", "units", "value", "state", "negated", "probability", "rate", "lambda"),
    }
)


def _unknown(element: Element, what: str, known: Collection[str]) -> ModelError:
    if element.tag in _UNSUPPORTED:
        return ModelError(f"<{element.tag}>: {_UNSUPPORTED[element.tag]} are not supported", element.where)
    hint = "" if element.tag in _BEARING else suggest(element.tag, known)
    return ModelError(f"<{element.tag}> is not {what}", element.where, hint)


def _defines(element: Element) -> bool:
    """Whether an element is a definition, or holds one."""
    return any(own.tag.lower().startswith("define") for own in element.descendants())


def _truth(element: Element) -> bool:
    if (value := element.get("value").lower()) not in ("true", "false", "1", "0"):
        raise ModelError(f"{value!r} is neither true nor false", element.where)
    return value in ("true", "1")


class _Names:
    """A public name is known everywhere; a private one in its own container, and by its full path."""

    def __init__(self) -> None:
        self._public: dict[str, tuple[str, str]] = {}
        self._paths: dict[str, tuple[str, str]] = {}
        self.places: dict[str, Location] = {}

    def define(self, element: Element, kind: str, scope: str, private: bool) -> str:
        name = element.get("name")
        path = f"{scope}.{name}" if scope else name
        known_as = path if private else name
        if path in self._paths or known_as in self.places:
            raise ModelError(f"{name} is defined twice", element.where)
        self.places[known_as] = element.where
        self._paths[path] = (known_as, kind)
        if not private:
            self._public[name] = (known_as, kind)
        return known_as

    def find(self, element: Element, scope: str) -> str:
        name = element.get("name")
        wanted = element.optional("type", element.tag) if "type" in element.attributes else element.tag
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
        self._events = _Names()
        self._parameters = _Names()
        self._definitions: list[tuple[Element, str, list[str]]] = []
        self._groups: list[tuple[Element, dict[int, Formula]]] = []
        self._roots: list[Element] = []
        self._unused = Unused()
        self._units = Units()
        self._warned: set[str] = set()

    def _warn(self, code: str, message: str, where: Location) -> None:
        if code not in self._warned:
            self._warned.add(code)
            self.design.notices.append(notice(code, message, where))

    def _body(self, element: Element, text_bears: bool = False) -> list[Element]:
        """The children that are not notes. The format has no use for text among them."""
        if element.text and (text := element.text.strip()):
            self._unused.add("text", repr(text[:40]), element.where, bearing=text_bears)
        return element.take_all_but(_NOTES)

    def _only(self, element: Element) -> Element:
        """The one formula or value in a definition. Beside it may be elements that the format does not know."""
        if len(body := self._body(element)) > 1:
            for part in body:
                part.taken = part.tag in _BEARING or part.tag.lower() in _BEARING or bool(part.children)
            body = [part for part in body if part.taken] or body
        if len(body) != 1:
            name = element.attributes.get("name", f"<{element.tag}>")
            raise ModelError(f"{name} needs exactly one formula or value, but has {len(body)}", element.where)
        return body[0]

    def declare(self, root: Element) -> None:
        if root.tag != "opsa-mef":
            raise ModelError(f"expected <opsa-mef>, found <{root.tag}>", root.where)
        self._roots.append(root)
        pending = [(root, "", False)]
        while pending:
            element, scope, private = pending.pop()
            if role := element.optional("role"):
                if role not in ("private", "public"):
                    raise ModelError(f"the role {role} is neither private nor public", element.where)
                private = role == "private"
            if element.tag in _CONTAINERS:
                inner = (
                    ".".join(filter(None, [scope, element.get("name")])) if element.tag.startswith("define") else scope
                )
                if inner.count(".") > limits.NESTING:
                    raise ModelError(f"components are nested more than {limits.NESTING} deep", element.where)
                pending += [(child, inner, private) for child in reversed(self._body(element))]
            elif element.tag in _DEFINITIONS:
                self._definitions.append((element, scope, self._declared(element, scope, private)))
            else:
                self._pass_over(element)

    def _declared(self, element: Element, scope: str, private: bool) -> list[str]:
        if element.tag in _KINDS:
            return [self._events.define(element, _KINDS[element.tag], scope, private)]
        if element.tag == "define-parameter":
            return [self._parameters.define(element, "parameter", scope, private)]
        members = [member for part in element.take("members") for member in self._body(part, text_bears=True)]
        for member in members:
            if member.tag not in ("basic-event", "event") or member.optional("type", "basic-event") != "basic-event":
                raise _unknown(member, "a basic event, as a group's members must be", ["basic-event"])
        return [self._events.define(member, "basic-event", scope, private) for member in members]

    def _pass_over(self, element: Element) -> None:
        """What a container holds that is not part of a fault tree."""
        known = (*_DEFINITIONS, *_CONTAINERS)
        if element.tag in _EVENT_TREES:
            self._warn("ignored", "event trees are not solved; only fault trees are", element.where)
        elif element.tag in _BEARING or _defines(element):
            raise _unknown(element, "a definition", known)
        else:
            self._unused.add("element", element.tag, element.where, known, _HARMLESS)
        element.children.clear()  # it is dealt with whole, so its parts are not reported
        element.attributes.clear()

    def _parameter(self, name: str) -> str:
        """In formulas `time` is the mission time, so a parameter of that name gains underscores until it is unique."""
        if name == TIME:
            while name in self._parameters.places:
                name += "_"
        return name

    def _house(self, element: Element) -> House:
        stated = self._body(element, text_bears=True)
        return House(bool(stated) and _truth(self._only(element)), element.where)

    def define(self) -> Design:
        design = self.design
        for element, _, names in self._definitions:
            if element.tag == "define-parameter":
                self._units.declare(self._parameter(names[0]), element)
        for element, scope, names in self._definitions:
            match element.tag:
                case "define-gate":
                    self._gate(names[0], self._only(element), scope)
                case "define-house-event":
                    design.add(names[0], self._house(element))
                case "define-basic-event":
                    law = _law(self._formula(self._only(element), scope))
                    design.add(names[0], Component(law, None, self._events.places[names[0]]))
                case "define-parameter":
                    formula = self._formula(self._only(element), scope)
                    design.parameters[self._parameter(names[0])] = Parameter(formula, element.where)
                case "define-CCF-group":
                    self._group(element, scope, names)
        for root in self._roots:
            report_unused(root, self._unused, _HARMLESS, _BEARING)
        design.notices += self._units.check(design.parameters) + self._unused.notices()
        design.notices += alike("events", self._events.places) + alike("parameters", self._parameters.places)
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
        pending = [(name, formula)]
        count = 0
        while pending:
            own, element = pending.pop()
            if element.tag == "constant":
                self.design.add(own, Gate("or", (f"{own}/value",), where=element.where))
                self.design.add(f"{own}/value", House(_truth(element), element.where))
                continue
            reference = element.tag in _REFERENCES
            if not reference and element.tag not in GATES and element.tag != "null":
                raise _unknown(element, "a gate", [*GATES, *_REFERENCES])
            parts = [element] if reference else self._body(element, text_bears=True)
            if element.tag == "null" and len(parts) != 1:
                raise ModelError(f"{own}: null takes 1 input, not {len(parts)}", element.where)
            inputs = []
            for part in parts:
                if part.tag in _REFERENCES:
                    inputs.append(self._events.find(part, scope))
                else:
                    count += 1
                    inputs.append(f"{name}/{count}")
                    pending.append((inputs[-1], part))
            least = element.integer("min") if element.tag in ("atleast", "cardinality") else 0
            most = element.integer("max") if element.tag == "cardinality" else 0
            where = element.where
            self.design.add(own, Gate(element.tag if element.tag in GATES else "or", tuple(inputs), least, most, where))

    def _value(self, element: Element, scope: str) -> Formula | None:
        """A number, a parameter or the mission time. Anything else is an operation."""
        value: Formula
        if element.tag in ("float", "int"):
            value = element.number("value")
        elif element.tag == "bool":
            value = float(_truth(element))
        elif element.tag == "parameter":
            value = self._parameter(self._parameters.find(element, scope))
        elif element.tag in _MISSION_TIME:
            value = TIME
        else:
            return None
        if "unit" in element.attributes:
            self._units.check_use(element, value if isinstance(value, str) else None)
        if element.text.strip():
            self._unused.add("text", repr(element.text.strip()[:40]), element.where)
        return value

    def _arguments(self, element: Element) -> list[Element]:
        """An operation's arguments, with each bin or case as its two parts."""
        parts: list[Element] = []
        for part in self._body(element, text_bears=True):
            if part.tag not in _PAIRS:
                parts.append(part)
                continue
            pair = self._body(part, text_bears=True)
            if (element.tag.lower(), len(parts) % 2) != _PAIRS[part.tag]:
                hint = "A histogram is its lower bound and then bins. A switch is cases and then its default."
                raise ModelError(f"<{part.tag}> is out of place", part.where, hint)
            if len(pair) != 2:
                raise ModelError(f"<{part.tag}> takes 2 expressions, not {len(pair)}", part.where)
            parts += pair
        return parts

    def _formula(self, element: Element, scope: str, depth: int = 0) -> Formula:
        if (value := self._value(element, scope)) is not None:
            return value
        if depth > limits.NESTING:
            raise ModelError(f"this is nested more than {limits.NESTING} deep", element.where)
        op = element.tag.lower().replace("-", "_")
        if op not in OPERATORS:
            raise _unknown(element, "a supported expression", [*_EXPRESSIONS, *_MISSION_TIME])
        args = [self._formula(part, scope, depth + 1) for part in self._arguments(element)]
        try:
            formula = call(op, *args)
        except ModelError as error:
            error.locate(element.where)
            raise
        if op in BUILT_INS:
            self._units.note(formula, element)
        if op == "histogram":
            message = "a histogram is read as the standard has it: each bin gives a value, with the bin's width as its"
            self._warn("histogram", f"{message} weight. SCRAM takes that value for the weight", element.where)
        return formula

    def _group(self, element: Element, scope: str, members: list[str]) -> None:
        if len(distributions := element.take("distribution")) != 1:
            raise ModelError(f"{element.get('name')} needs one distribution, not {len(distributions)}", element.where)
        model = element.get("model")
        factors = {}
        level = common_cause.FIRST_LEVEL.get(model, 1) - 1
        for part in element.take("factors", "factor"):
            for factor in self._body(part, text_bears=True) if part.tag == "factors" else [part]:
                if factor.tag != "factor":
                    raise _unknown(factor, "a factor", ["factor"])
                level = factor.integer("level") if factor.optional("level") else level + 1
                if level in factors:
                    raise ModelError(f"level {level} is given twice", factor.where)
                factors[level] = self._formula(self._only(factor), scope)
        total = self._formula(self._only(distributions[0]), scope)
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
        reader.declare(read_with_includes(path))
    return reader.define()
