"""Writes a Design in the Open-PSA format, using only the gates that every tool reads."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from xml.sax.saxutils import escape

from sysmodel.errors import ModelError
from sysmodel.systems import laws
from sysmodel.systems.building import systems
from sysmodel.systems.design import Component, Design, Gate, House
from sysmodel.systems.formulas import TIME, Formula, Parameters, call, evaluate
from sysmodel.systems.ordering import in_order
from sysmodel.systems.system import System

_ALIAS = "\0top"  # ends the name of a gate that is added above a top event; no user's name has a NUL
_TAGS = {"glm": "GLM", "weibull": "Weibull"}


def _spelt_out_glm(initial: Formula, rate: Formula, repair: Formula, time: Formula) -> Formula:
    """GLM's formula in plain arithmetic, since SCRAM refuses the built-in if its rate is 0."""
    total = call("add", rate, repair)
    remains = call("mul", initial, call("exp", call("neg", call("mul", total, time))))
    if rate == 0:
        return 0.0 if initial == 0 else remains
    steady = call("div", rate, call("max", total, 1e-300))
    return call("add", remains, call("mul", steady, call("exponential", total, time)))


class _Writer:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._names: dict[tuple[bool, str], str] = {}
        self._taken: set[str] = set()
        self._values = Parameters(design.parameters).values(math.nan)
        self.gates: list[str] = []
        self.constants: set[bool] = set()

    def name(self, given: str, parameter: bool = False) -> str:
        """An identifier that the format allows, and that nothing else has."""
        if (parameter, given) not in self._names:
            word = re.sub(r"[^A-Za-z0-9_]+", "-", given).strip("-")
            word = word if re.match(r"[A-Za-z_]", word) else f"_{word}"
            while word.lower() in self._taken:
                word = f"{word}_{len(self._taken)}"
            self._taken.add(word.lower())
            self._names[parameter, given] = word
        return self._names[parameter, given]

    def define(self, kind: str, given: str, body: str) -> str:
        name = self.name(given, kind == "parameter")
        text = "".join(filter(str.isprintable, given)).strip()
        label = f"<label>{escape(text)}</label>" if text and name != given else ""
        return f'    <define-{kind} name="{name}">{label}{body}</define-{kind}>'

    def reference(self, name: str) -> str:
        house = isinstance(self._design.events.get(name), House)
        kind = "basic-event" if name in self._design.components else "house-event" if house else "gate"
        return f'<{kind} name="{self.name(name)}"/>'

    def _helper(self, owner: str, body: str) -> str:
        name = self.name(f"{owner}\0{len(self.gates)}")
        self.gates.append(f'    <define-gate name="{name}">{body}</define-gate>')
        return f'<gate name="{name}"/>'

    def constant(self, value: bool) -> str:
        """The name of a house event that stands for a gate that is always true, or never."""
        self.constants.add(value)
        return self.name("\0always" if value else "\0never")

    def _at_least(self, need: int, parts: Sequence[str]) -> str:
        if not 0 < need <= len(parts):  # the parts stay listed, or they would be taken for top events
            parts = [f'<house-event name="{self.constant(need <= 0)}"/>', *parts]
            need = 1 if need <= 0 else len(parts)
        if len(parts) == 1:
            return parts[0]
        tag = "or" if need == 1 else "and" if need == len(parts) else f'atleast min="{need}"'
        return f"<{tag}>{''.join(parts)}</{tag.split()[0]}>"

    def _gate(self, name: str, gate: Gate) -> str:
        parts = list(map(self.reference, gate.inputs))

        def negated(body: str) -> str:
            return f"<not>{self._helper(name, body)}</not>"

        if gate.op in ("xor", "iff"):
            body = parts[0]
            for part in parts[1:]:
                body = f"<xor>{self._helper(name, body)}{part}</xor>"
                body = negated(body) if gate.op == "iff" else body
            return body
        if gate.op == "imply":
            return self._at_least(1, [self._helper(name, f"<not>{parts[0]}</not>"), parts[1]])
        if gate.op == "cardinality":
            if gate.least == 0 and gate.most == len(parts):
                return self._at_least(0, parts)
            ends = [self._at_least(gate.least, parts)] if gate.least else []
            ends += [negated(self._at_least(gate.most + 1, parts))] if gate.most < len(parts) else []
            return self._at_least(len(ends), [self._helper(name, end) for end in ends])
        parts = list(dict.fromkeys(parts))
        body = self._at_least({"and": len(parts), "nand": len(parts), "atleast": gate.least}.get(gate.op, 1), parts)
        return negated(body) if gate.op in ("not", "nand", "nor") else body

    def _circuit(self, name: str) -> str:
        """Diagrams and architectures have no counterpart in the format, so their gates are written."""
        (system,) = systems(replace(self._design, tops=[name]))
        assert isinstance(system, System)
        nodes = [part for component in system.components for part in (self.reference(component), "")]
        for need, inputs in zip(system.circuit.needs, system.circuit.inputs, strict=True):
            for node in inputs:
                nodes[node] = nodes[node] or self._helper(name, f"<not>{nodes[node - 1]}</not>")
            nodes.append(self._helper(name, self._at_least(need, [nodes[node] for node in inputs])))
        return nodes[-1]

    def events(self) -> Iterator[str]:
        """Only the top events are left unused, and they come first, in order."""
        design = self._design
        tops = self._design.roots() or list(self._design.components)

        def needs(name: str) -> Iterator[str]:
            return design.needs(name) if isinstance(design.events.get(name), Gate) else iter(())

        needed = in_order(tops, needs, lambda _: None)
        used = {part for name in needed for part in needs(name)}
        aliases = {top: top + _ALIAS for top in tops if top in used or top in design.components}
        for name in dict.fromkeys([*(aliases.get(top, top) for top in tops), *needed]):
            if name.endswith(_ALIAS):
                top = name.removesuffix(_ALIAS)
                yield f'    <define-gate name="{self.name(name)}">{self.reference(top)}</define-gate>'
            elif isinstance(event := design.events.get(name), Gate):
                yield self.define("gate", name, self._gate(name, event))
            elif event is not None and not isinstance(event, House):
                yield self.define("gate", name, self._circuit(name))
        yield from self.gates

    def formula(self, formula: Formula) -> str:
        if isinstance(formula, str):
            return "<system-mission-time/>" if formula == TIME else f'<parameter name="{self.name(formula, True)}"/>'
        if isinstance(formula, float):
            if math.isinf(formula):
                return self.formula(call("div", math.copysign(1.0, formula), 0.0))
            return f'<float value="{formula!r}"/>'
        if formula.op == "div" and formula.args == (1.0, math.inf):  # the rate of what never fails
            return self.formula(0.0)
        if formula.op == "glm" and evaluate(formula.args[1], self._values) == 0:
            return self.formula(_spelt_out_glm(*formula.args))
        args = list(map(self.formula, formula.args))
        tag = _TAGS.get(formula.op, formula.op.replace("_", "-"))
        if formula.op in ("add", "mul", "min", "max", "mean") and len(args) == 1:
            return args[0]
        if formula.op == "histogram":
            args[1:] = [f"<bin>{end}{weight}</bin>" for end, weight in zip(args[1::2], args[2::2], strict=True)]
        if formula.op == "switch":
            args[:-1] = [f"<case>{test}{value}</case>" for test, value in zip(args[:-1:2], args[1::2], strict=True)]
        return f"<{tag}>{''.join(args)}</{tag}>"


def _probability(name: str, component: Component) -> Formula:
    kind = component.law.kind
    args = component.law.args
    if kind not in (laws.FIXED, laws.EXPONENTIAL, laws.REPAIRABLE, laws.WEIBULL):
        raise ModelError(f"the life of {name} is {kind}, which Open-PSA cannot express", component.where)
    if kind == laws.REPAIRABLE:
        return call("glm", args[2], *args[:2], TIME)
    return args[0] if kind == laws.FIXED else call(kind, *args, TIME)


def write_openpsa(design: Design) -> str:
    if design.dependent:
        raise ModelError("Open-PSA cannot express dependent components", hint="Write .toml, .ast or .prism instead.")
    writer = _Writer(design)
    data = [
        *(writer.define("basic-event", n, writer.formula(_probability(n, c))) for n, c in design.components.items()),
        *(writer.define("parameter", name, writer.formula(p.formula)) for name, p in design.parameters.items()),
        *(
            writer.define("house-event", name, f'<constant value="{str(event.value).lower()}"/>')
            for name, event in design.events.items()
            if isinstance(event, House)
        ),
    ]
    tree = ['  <define-fault-tree name="system">', *writer.events(), "  </define-fault-tree>"]
    for value in sorted(writer.constants):
        body = f'<constant value="{str(value).lower()}"/>'
        data.append(f'    <define-house-event name="{writer.constant(value)}">{body}</define-house-event>')
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<opsa-mef>", *tree, "  <model-data>", *data, "  </model-data>"]
    return "\n".join([*lines, "</opsa-mef>", ""])
