"""Reads dynamic fault trees in the Galileo format. docs/galileo.md lists where this departs from Storm."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sysmodel.errors import Location, ModelError, notice, suggest
from sysmodel.parsing.text import read_text
from sysmodel.parsing.unused import Unused
from sysmodel.systems import laws
from sysmodel.systems.dependencies import PLAIN, Behaviour, Choice, Propagation, Restriction
from sysmodel.systems.design import Component, Design, Gate, reads
from sysmodel.systems.formula_text import read_formula
from sysmodel.systems.formulas import TIME, UNSET, Formula, Parameter, names_in
from sysmodel.systems.laws import Law
from sysmodel.systems.names import alike_in
from sysmodel.systems.ordering import in_order
from sysmodel.systems.spares import dormant_modules

_TOKEN = re.compile(r'//[^\n]*|/\*.*?\*/|/\*|"[^"\n]*"|[;="]|\w+<=|(?:[^\s;="/]|/(?![/*]))+', re.DOTALL)
_SPARES = {"csp": 0.0, "hsp": 1.0, "wsp": None, "spare": None}  # the dormancy that each gives where there is no dorm=
_PRIORITY = {
    f"{gate}{suffix}": (gate, suffix in ("-excl", "<"))
    for gate in ("pand", "por")
    for suffix in ("", "-incl", "<=", "-excl", "<")
}
_GATES = ("and", "or", *_SPARES, *_PRIORITY, "seq", "mutex", "fdep", "pdep")
_LAWS = {
    frozenset({"lambda"}): (laws.EXPONENTIAL, "lambda"),
    frozenset({"lambda", "phases"}): (laws.ERLANG, "phases", "lambda"),
    frozenset({"prob"}): (laws.FIXED, "prob"),
    frozenset({"shape", "rate"}): (laws.WEIBULL, "rate", "shape"),
    frozenset({"mean", "stddev"}): (laws.LOGNORMAL, "mean", "stddev"),
}
# Galileo's attributes that are not supported: the value at which each changes nothing, and what to do with another.
_UNSUPPORTED = {
    "cov": (1.0, "The TOML format has `coverage`. Remove cov= for the answer with every fault covered."),
    "res": (0.0, "The TOML format has `transient` faults. Remove res= for the answer with no restoration."),
    "repl": (1.0, "Write each copy as an event of its own."),
}
_ATTRIBUTES = (*sorted(frozenset().union(*_LAWS)), "dorm", "repair", "interval", *_UNSUPPORTED)


class _Statement(NamedTuple):
    words: list[str]
    where: Location


def _statements(path: Path) -> Iterator[_Statement]:
    text = read_text(path).translate(str.maketrans("\u201c\u201d\u2212", '""-'))
    lines = text.split("\n")
    words = list[str]()
    line = 1
    position = 0
    where = Location(str(path))
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token.startswith(("//", "/*")) and token != "/*":
            continue
        if not words or token in ('"', "/*"):
            line += text.count("\n", position, found.start())
            position = found.start()
            where = Location(str(path), line, 0, lines[line - 1])
        if token in ('"', "/*"):
            raise ModelError(f"this {token} is never closed", where)
        if token != ";":
            words.append(token)
        elif words:
            yield _Statement(words, where)
            words = []
    if words:
        raise ModelError("this statement does not end with ;", where)


def _number(key: str, text: str) -> Formula:
    text = text.strip('"')
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?", text, flags=re.ASCII):
        if "," in text:
            raise ModelError(f"{key}={text} is not a number", hint="Numbers take a decimal point, not a comma.")
        return float(text)
    formula = read_formula(text)
    if TIME in names_in(formula):
        raise ModelError(f"{key}={text}: a parameter cannot be named {TIME}", hint="That name is the mission time's.")
    return formula


class _Reader:
    def __init__(self, name: str) -> None:
        self.design = Design(name)
        self._spares: dict[str, str] = {}
        self._warned: set[str] = set()
        self._unused = Unused()

    def _warn(self, key: str, message: str, where: Location | None) -> None:
        if key not in self._warned:
            self._warned.add(key)
            self.design.notices.append(notice(key, message, where))

    def read(self, words: list[str], where: Location) -> None:
        keyword = words[0].lower()
        name = words[0].strip('"')
        names = [word.strip('"') for word in words[1:]]
        if keyword == "toplevel":
            if len(names) != 1 or self.design.tops:
                raise ModelError(
                    "there is one toplevel, and it names one element", hint="Is a ; missing?" if len(names) > 1 else ""
                )
            self.design.tops.append(names[0])
        elif keyword == "param":
            for own in names:
                self.design.parameters[own] = Parameter(UNSET, where)
        elif len(words) < 2:
            raise ModelError(f"{name} has no gate type and no attributes")
        elif words[1].lower() == "pdep" and len(words) > 3 and words[2] == "=":
            self._dependency(name, "pdep", names[3:], where, _number("pdep", words[3]))
        elif words[2:3] == ["="]:
            self._event(name, words[1:], where)
        elif "=" in words:
            raise ModelError(f"{name} has both inputs and attributes", hint="Is a ; missing?")
        else:
            self._gate(name, names[0].lower(), names[1:], where)

    def _dependency(self, name: str, kind: str, inputs: Sequence[str], where: Location, chance: Formula = 1.0) -> None:
        if len(inputs) < 2 and kind in ("fdep", "pdep"):
            raise ModelError(f"{name} needs a trigger and at least one dependent")
        if kind in ("seq", "mutex"):
            self.design.depend(name, Restriction(tuple(inputs), kind == "mutex", where))
        else:
            self.design.depend(
                name, Propagation(inputs[0], tuple(dict.fromkeys(inputs[1:])), chance, where, mutual=True)
            )

    def _gate(self, name: str, kind: str, inputs: Sequence[str], where: Location) -> None:
        design = self.design
        if vote := re.fullmatch(r"(\d{1,9})of(\d{1,9})|vot(\d{1,9})", kind):
            if vote[2] and int(vote[2]) != len(inputs):
                raise ModelError(f"{name} is {kind}, but has {len(inputs)} inputs")
            design.add(name, Gate("atleast", tuple(inputs), int(vote[1] or vote[3]), where=where))
        elif kind in ("seq", "mutex", "fdep"):
            self._dependency(name, kind, inputs, where)
        elif kind in _SPARES:
            self._spares[name] = kind
            design.add(name, Gate("spare", tuple(inputs), where=where))
        elif _PRIORITY.get(kind) == ("pand", True) and len(inputs) > 1:
            parts = [f"{name}/{i + 1}" for i in range(len(inputs) - 1)]
            for part, pair in zip(parts, pairwise(inputs), strict=True):
                design.add(part, Gate("exclusive_por", pair, where=where))
            design.add(name, Gate("and", (*parts, inputs[-1]), where=where))
        elif kind in ("and", "or", *_PRIORITY):
            op, exclusive = _PRIORITY.get(kind, (kind, False))
            design.add(name, Gate("exclusive_por" if exclusive else op, tuple(inputs), where=where))
        elif "insp" in kind or kind in ("ru", "rbox", "repairbox", "rdep"):
            what = "inspections" if "insp" in kind else "rate dependencies" if kind == "rdep" else "repair units"
            raise ModelError(f"{name} is {kind}: {what} are not supported")
        else:
            raise ModelError(f"{name} has the unknown gate type {kind}", hint=suggest(kind, _GATES))

    def _attributes(self, name: str, words: list[str]) -> dict[str, Formula]:
        found: dict[str, Formula] = {}
        if len(words) % 3 or set(words[1::3]) != {"="}:
            raise ModelError(f"the attributes of {name} must each be written key=value", hint="Is a ; missing?")
        for key, text in zip(map(str.lower, words[::3]), words[2::3], strict=True):
            if key in found:
                raise ModelError(f"{name}: {key}= is given twice")
            if key not in _ATTRIBUTES:
                raise ModelError(f"{name}: {key}= is not supported", hint=suggest(key, _ATTRIBUTES))
            found[key] = _number(key, text)
        return found

    def _event(self, name: str, words: list[str], where: Location) -> None:
        given = self._attributes(name, words)
        if given.pop("interval", None) is not None:  # it only matters to inspections, which are refused
            self._unused.add("attribute", "interval=", where)
        if given.get("cov") == 0:  # read literally, any one fault would fail the system
            del given["cov"]
            self._warn("ignored", "cov=0 is taken to mean that coverage is not modelled, here and elsewhere", where)
        for key, (neutral, hint) in _UNSUPPORTED.items():
            if given.pop(key, neutral) != neutral:
                raise ModelError(f"{name}: {key}= is not supported, and would change the answer", hint=hint)
        dormancy, repair = given.pop("dorm", None), given.pop("repair", 0.0)
        if given.get("phases") == 1:
            del given["phases"]
        if (form := _LAWS.get(frozenset(given))) is None:
            hint = "Give lambda (with or without phases), or prob, or shape and rate, or mean and stddev."
            raise ModelError(f"{name} has {' and '.join(given) or 'no law'}", hint=hint)
        kind, *keys = form
        args = tuple(given[key] for key in keys)
        law = Law(kind, (*args, 0.0) if kind == laws.WEIBULL else args)  # a Weibull law here has no shift
        behaviour = PLAIN if dormancy is None else Behaviour(dormancy=dormancy)
        if repair != 0 and law.kind == laws.EXPONENTIAL:
            law = Law(laws.REPAIRABLE, (*law.args, repair, 0.0))
        elif repair != 0:
            behaviour = replace(behaviour, repair=(Choice(Law(laws.EXPONENTIAL, (repair,))),))
        self.design.add(name, Component(law, None, where, behaviour))

    def _restrictions_as_inputs(self) -> None:
        """A seq that something reads is also a gate, which fails with its last input. A mutex has no such value."""
        design = self.design
        for name in design.dependencies.keys() & {*design.components, *design.events}:
            raise ModelError(f"{name} is defined twice", design.dependencies[name].where)
        used = {*design.tops, *(name for event in design.events.values() for name in event.inputs)}
        used.update(name for own in design.dependencies.values() for name in reads(own))
        for name, own in list(design.dependencies.items()):
            if name not in used or not isinstance(own, Restriction):
                continue
            if own.exclusive:
                self._warn("mutex", f"the mutex {name} has no value, so it is dropped from gates' inputs", own.where)
                continue
            design.depend(f"{name}/order", design.dependencies.pop(name))
            design.add(name, Gate("and", own.reads, where=own.where))
            message = f"the seq {name} is used as an event, so it fails once all its inputs have, as in DFTCalc"
            self._warn("seq", f"{message}; Storm drops it from a gate's inputs", own.where)

    def _drop_dependencies(self) -> None:
        """A dependency has no value, so listing one among a gate's inputs only keeps it in the picture."""
        design = self.design
        for name, gate in list(design.events.items()):
            if isinstance(gate, Gate) and not design.dependencies.keys().isdisjoint(gate.inputs):
                del design.events[name]
                design.add(name, replace(gate, inputs=tuple(x for x in gate.inputs if x not in design.dependencies)))

    def _default_dormancy(self) -> None:
        """An event with no dorm= takes it from the nearest gates that hold it as a spare."""
        design, holders = self.design, dict[str, set[str]]()
        for name in reversed(in_order(design.events, design.needs, lambda name: design.events[name].where)):
            for place, part in enumerate(design.events[name].inputs):
                kinds = {self._spares[name]} if name in self._spares and place else holders.get(name, set())
                if name in self._spares and not kinds and _SPARES[self._spares[name]] is not None:
                    kinds = {self._spares[name]}  # a repaired primary waits as a spare
                holders[part] = holders.get(part, set()) | kinds
        for name, own in list(design.components.items()):
            values = {_SPARES[kind] for kind in holders.get(name, ())}
            if own.behaviour.dormancy is not None or own.law.kind == laws.FIXED or not values:
                continue
            if len(values) > 1:
                kinds = holders[name]
                raise ModelError(
                    f"{name} is a spare of {' and '.join(sorted(kinds))} gates, so it needs dorm=", own.where
                )
            if None in values:
                self._warn("dormancy", f"{name} is a warm spare with no dorm=, so it fails at its full rate", own.where)
            design.components[name] = replace(own, behaviour=replace(own.behaviour, dormancy=values.pop()))

    def finish(self) -> Design:
        design = self.design
        if not design.tops:
            raise ModelError("there is no toplevel statement", Location(design.name))
        design.notices += self._unused.notices() + alike_in(design)
        self._restrictions_as_inputs()
        self._drop_dependencies()
        self._default_dormancy()
        for module in dormant_modules(design):
            for name in module.elements:
                if name in self._spares and not set(module.heads).isdisjoint(design.events[name].inputs[:1]):
                    message = f"a gate joins {name} to its own primary, so neither is ever activated"
                    self._warn("never-active", message, design.events[name].where)
        return design


def read_galileo(paths: Sequence[Path]) -> Design:
    reader = _Reader(str(paths[0]))
    for statement in (statement for path in paths for statement in _statements(path)):
        try:
            reader.read(*statement)
        except ModelError as error:
            error.locate(statement.where)
            raise
    return reader.finish()
