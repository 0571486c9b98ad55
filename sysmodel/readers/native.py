"""Reads surebound's own format: a TOML file, or the same tables given in Python. docs/systems.md describes it."""

import math
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sysmodel.errors import Location, ModelError, notice, suggest
from sysmodel.parsing.sections import Places, Section
from sysmodel.parsing.text import read_text
from sysmodel.readers.native_dependencies import TABLES
from sysmodel.readers.native_networks import read_network
from sysmodel.systems.dependencies import PLAIN
from sysmodel.systems.design import (
    ARCHITECTURE,
    GATES,
    Architecture,
    Block,
    Cluster,
    Component,
    Design,
    Diagram,
    Gate,
    House,
    Type,
)
from sysmodel.systems.formula_text import read_formula
from sysmodel.systems.formulas import TIME, Parameter
from sysmodel.systems.law_tables import COMPONENT_KEYS, component, one_of
from sysmodel.systems.names import alike_in

FORMAT = 1


def read_toml(paths: Sequence[Path]) -> Design:
    """Several files add to one design."""
    documents = []
    for path in paths:
        text = read_text(path)
        try:
            documents.append(Section(tomllib.loads(text), Places(str(path), text)))
        except tomllib.TOMLDecodeError as error:
            raise _syntax_error(str(path), text, str(error)) from None
        except (RecursionError, ValueError):
            raise ModelError("a value is too long, or nested too deeply", Location(str(path))) from None
    return _read(str(paths[0]), documents)


def _syntax_error(file: str, text: str, message: str) -> ModelError:
    found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", message)
    if found is None:
        return ModelError(message, Location(file, text.count("\n") + 1))
    line = text.split("\n")[int(found[2]) - 1]
    hint = "Numbers take a decimal point, not a comma." if re.search(r"=\s*\d+,\d", line) else ""
    return ModelError(found[1], Location(file, int(found[2]), int(found[3]), line), hint)


def read_tables(name: str, tables: Mapping[str, Any]) -> Design:
    return _read(name, [Section(tables, Places(name))])


def _read(name: str, documents: Sequence[Section]) -> Design:
    design = Design(name)
    for document in documents:
        if (version := document.entries().get("format")) is not None and version.integer() != FORMAT:
            raise version.error(f"this release reads format {FORMAT}, not {version.value}", "Upgrade surebound.")
    tables = [document.table(*_READERS) for document in documents]
    for key in _READERS:
        for section in (table[key] for table in tables if key in table):
            with section.blame():
                _READERS[key](design, section)
    design.notices += alike_in(design)
    return design


def _time(design: Design, section: Section) -> None:
    if design.time not in (None, section.number()):
        message = f"the time {section.number():g} replaces an earlier file's, {design.time:g}"
        design.notices.append(notice("ignored", message, section.where))
    design.time = section.number()
    if not 0 <= design.time < math.inf:
        raise section.error("the time must be 0 or more")


def _parameters(design: Design, section: Section) -> None:
    for name, entry in section.entries().items():
        if name in design.parameters or name == TIME:
            raise entry.error("this name is taken")
        with entry.blame():
            design.parameters[name] = Parameter(read_formula(entry.value), entry.where)


def _types(design: Design, section: Section) -> None:
    for name, entry in section.entries().items():
        entries = entry.table(*COMPONENT_KEYS, "symbol")
        if name in design.types:
            raise entry.error("this type is defined twice")
        law, behaviour = component(entry, entries, None, PLAIN)
        design.types[name] = Type(
            law, entries["symbol"].text() if "symbol" in entries else name, entry.where, behaviour
        )


def _components(design: Design, section: Section) -> None:
    for key, entry in section.named():
        entries = {"type": entry} if isinstance(entry.value, str) else entry.table(*COMPONENT_KEYS, "type")
        kind = entries.pop("type").text() if "type" in entries else None
        if kind is not None and kind not in design.types:
            raise entry.error(f"there is no type {kind}", suggest(kind, design.types))
        own = None if kind is None else design.types[kind]
        law, behaviour = component(entry, entries, own.law if own else None, own.behaviour if own else PLAIN)
        made = Component(law, kind, own.where if own and not entries else entry.where, behaviour)
        for name in entry.expand(key):
            design.add(name, made)


def _house(design: Design, section: Section) -> None:
    for key, entry in section.named():
        for name in entry.expand(key):
            design.add(name, House(entry.flag(), entry.where))


def _gate(design: Design, name: str, section: Section) -> None:
    entries = section.table(*GATES, "of")
    op = one_of(section, entries, list(GATES)) or ""
    counted = op in ("atleast", "cardinality")
    if counted != ("of" in entries):
        raise section.error("`of` lists the inputs of atleast and cardinality, and of no other gate")
    listed = entries["of" if counted else op]
    inputs: list[str] = []
    for item in listed.items() if isinstance(listed.value, list | tuple) else [listed]:
        if isinstance(item.value, Mapping):
            inputs.append(f"{name}/{len(inputs) + 1}")
            _gate(design, inputs[-1], item)
        else:
            inputs += item.names()
    counts = [end.integer() for end in entries[op].items()] if op == "cardinality" else []
    if op == "cardinality" and len(counts) != 2:
        raise entries[op].error("expected [least, most]")
    least, most = counts or (entries[op].integer() if counted else 0, 0)
    design.add(name, Gate(op, tuple(inputs), least, most, section.where))


def _each(read: Callable[[Design, str, Section], None], design: Design, section: Section) -> None:
    for name, entry in section.named():
        with entry.blame():
            read(design, name, entry)


def _block(section: Section) -> Block:
    items = section.items()
    if len(items) != 3:
        raise section.error("a block is [one end, the other end, its part]")
    ends = (str(items[0].value), str(items[1].value))
    if not isinstance(items[2].value, Mapping):
        parts = items[2].names()
        if len(parts) != 1:
            raise items[2].error("say how many of these must work", f"Write {{ need = 1, of = {list(parts[:3])} }}.")
        return Block(ends, parts)
    entries = items[2].table("need", "one_way", required=["of"])
    parts = entries["of"].names()
    need = entries["need"].integer() if "need" in entries else 1
    if not 1 <= need <= len(parts) or len(set(parts)) < len(parts):
        raise items[2].error(f"it needs {need} of {len(set(parts))} different parts")
    return Block(ends, parts, need, "one_way" in entries and entries["one_way"].flag())


def _diagrams(design: Design, section: Section) -> None:
    for name, entry in section.named():
        entries = entry.table("from", "to", required=["blocks"])
        source = str(entries["from"].value) if "from" in entries else "in"
        sink = str(entries["to"].value) if "to" in entries else "out"
        design.add(name, Diagram(tuple(map(_block, entries["blocks"].items())), source, sink, entry.where))


def _ports(section: Section) -> list[tuple[str, str]]:
    pairs = []
    for key, listed in section.table("between", "one_way").items():
        for item in listed.items():
            if len(sides := item.items()) != 2:
                raise item.error("expected [one side, the other side]")
            forward = [(a, b) for a in sides[0].names() for b in sides[1].names()]
            pairs += forward + [(b, a) for a, b in forward if key == "between"]
    return pairs


def _pms(design: Design, section: Section) -> None:
    entries = section.table("require", "selftalk", "ports", "clusters", required=["links"])
    links = [(a, b) for key, entry in entries["links"].named() for a in entry.expand(key) for b in entry.names()]
    ports: dict[str, list[tuple[str, str]]] = {}
    for key, entry in entries["ports"].named() if "ports" in entries else ():
        for name in entry.expand(key):
            if name in ports:
                raise entry.error(f"the ports of {name} are given twice")
            ports[name] = _ports(entry)
    clusters = []
    for item in entries["clusters"].items() if "clusters" in entries else ():
        cluster = item.table(required=["members", "rules"])
        clusters.append(
            Cluster(cluster["members"].names(), tuple(rule.text() for rule in cluster["rules"].items()), item.where)
        )
    architecture = Architecture(
        tuple(links),
        entries["require"].text() if "require" in entries else None,
        entries["selftalk"].names() if "selftalk" in entries else (),
        ports,
        tuple(clusters),
        entries.get("require", section).where,
    )
    design.add(ARCHITECTURE, architecture)


_READERS: dict[str, Any] = {
    "format": lambda design, section: None,
    "title": lambda design, section: setattr(design, "title", section.text()),
    "time": _time,
    "top": lambda design, section: design.tops.extend(section.names()),
    "parameters": _parameters,
    "types": _types,
    "components": _components,
    "house": _house,
    "gates": partial(_each, _gate),
    "diagrams": _diagrams,
    "pms": _pms,
    "networks": partial(_each, read_network),
    **{name: partial(_each, read) for name, read in TABLES.items()},
}
