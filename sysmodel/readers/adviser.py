"""Reads ADVISER's `.pms` command files (Kini, 1981, chapter 7).

Each type's numbers become parameters, such as P_LAMBDA in failures per million hours, so that they can be set.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.parsing.text import read_text
from sysmodel.parsing.unused import Unused
from sysmodel.systems import laws
from sysmodel.systems.design import ARCHITECTURE, Architecture, Component, Design, Type
from sysmodel.systems.formulas import Parameter, call
from sysmodel.systems.law_tables import RATE_UNITS
from sysmodel.systems.laws import Law
from sysmodel.systems.names import alike_in

_INPUTS = ("title", "types", "pms", "requirements", "restriction")
_SESSION_COMMANDS = ("set", "get", "print", "close", "exit")
_LAWS = ("EXPONENTIAL", "WEIBULL", "CONSTANT")
_NUMBERS = {"E": ["LAMBDA"], "W": ["LAMBDA", "ALPHA"], "C": ["RELIABILITY"]}


def _inputs(paths: Sequence[Path], unused: Unused) -> Iterator[tuple[str, Location]]:
    """Each line of data, with the input command that it belongs to."""
    for path in paths:
        current, ended = "", False
        for number, line in enumerate(read_text(path).split("\n"), 1):
            words = line.lower().split()
            where = Location(str(path), number, 0, line)
            if not words:
                ended = True
            elif words[0] == "input":
                given = words[1] if len(words) > 1 else ""
                current = next((name for name in _INPUTS if len(given) > 2 and name.startswith(given)), "")
                ended = False
                if not current:
                    raise ModelError(f"unknown command input {given}", where, suggest(given, _INPUTS))
                if current == "restriction" and words[2:] != ["selftalk"]:
                    hint = "Ports and clusters are written in the TOML format; `convert` makes a start."
                    raise ModelError(f"restriction {' '.join(words[2:])} is not supported", where, hint)
                if current in ("title", "requirements") and words[2:]:
                    yield current, Location(str(path), number, 0, line.split(None, 2)[2])
                elif current != "restriction" and words[2:]:
                    unused.add("text", repr(line.split(None, 2)[2].strip()[:40]), where)
            elif words[0] in _SESSION_COMMANDS and (ended or current in ("", "restriction", "requirements")):
                current = ""
            elif not current:
                raise ModelError(f"unknown command {words[0]}", where, "Data follows a line such as `input types`.")
            else:
                yield current, where


def _add_type(design: Design, where: Location) -> None:
    words = where.text.split()
    kind = next((law[0] for law in _LAWS if len(words) > 2 and law.startswith(words[2].upper())), "")
    if kind not in _NUMBERS or len(words) != 3 + len(_NUMBERS[kind]):
        raise ModelError(
            "a type is: name, print name, then E and a rate, W and a scale and shape, or C and a reliability", where
        )
    if any(words[0].upper() == name.upper() for name in design.types):
        raise ModelError(f"the type {words[0]} is defined twice", where)
    names = [re.sub(r"\W", "_", f"{words[1]}_{number}").upper() for number in _NUMBERS[kind]]
    for name, word in zip(names, words[3:], strict=True):
        if name in design.parameters:
            raise ModelError(f"the print name {words[1]} is used twice", where)
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", word, flags=re.IGNORECASE | re.ASCII):
            raise ModelError(f"{word} is not a number", where, "Numbers take a decimal point." if "," in word else "")
        design.parameters[name] = Parameter(float(word), where)
    rate = call("mul", names[0], RATE_UNITS["per_million_hours"])
    if kind == "C":
        law = Law(laws.FIXED, (call("sub", 1.0, names[0]),))
    elif kind == "W" and float(words[3]) != 0:
        law = Law(laws.WEIBULL, (call("div", 1.0, rate), names[1], 0.0))
    else:
        law = Law(laws.EXPONENTIAL, (rate,))
    design.types[words[0]] = Type(law, words[1], where)


def _links(design: Design, lines: Sequence[Location]) -> tuple[tuple[str, str], ...]:
    rows = [(where.text.replace(",", " ").split(), where) for where in lines]
    names: dict[str, str] = {}
    for words, where in rows:
        if len(words) < 2:
            raise ModelError("a component is: name, type, then its neighbours", where)
        try:
            kind = design.type_named(words[1])
        except ModelError as error:
            error.locate(where)
            raise
        design.add(
            names.setdefault(words[0].upper(), words[0]),
            Component(design.types[kind].law, kind, design.types[kind].where),
        )
    listed = {(words[0].upper(), other.upper()): where for words, where in rows for other in words[2:]}
    for (a, b), where in listed.items():
        if b not in names:
            raise ModelError(
                f"{names[a]} is linked to {b.lower()}, which is not defined", where, suggest(b, names.values())
            )
        if (b, a) not in listed:
            raise ModelError(
                f"{names[a]} lists {names[b]}, but {names[b]} does not list {names[a]}", where, "Links run both ways."
            )
    return tuple((names[a], names[b]) for a, b in listed if a < b)


def read_adviser(paths: Sequence[Path]) -> Design:
    design = Design(str(paths[0]))
    lines: dict[str, list[Location]] = {name: [] for name in _INPUTS}
    unused = Unused()
    for name, where in _inputs(paths, unused):
        lines[name].append(where)
    if not lines["pms"]:
        raise ModelError("there is no `input pms` with components", Location(design.name))
    design.title = " ".join(where.text.strip() for where in lines["title"])
    for where in lines["types"]:
        _add_type(design, where)
    requirement = " ".join(where.text.strip() for where in lines["requirements"]) or None
    selftalk = tuple(word for where in lines["restriction"] for word in where.text.replace(",", " ").split())
    where = next(iter(lines["requirements"]), Location(design.name))
    design.add(ARCHITECTURE, Architecture(_links(design, lines["pms"]), requirement, selftalk, where=where))
    design.notices += unused.notices() + alike_in(design)
    return design
