"""Puts PRISM modules in parallel: all on their shared actions, or as `system ... endsystem` says."""

import itertools
from collections.abc import Collection, Mapping
from functools import reduce
from typing import NamedTuple

from sysmodel import limits
from sysmodel.errors import Location, ModelError, suggest
from sysmodel.parsing.syntax import Document, Node
from sysmodel.rules.expressions import Expr
from sysmodel.rules.model import Assignment

SILENT = ""


class Branch(NamedTuple):
    module: str
    guard: Expr
    rate: Expr
    changes: tuple[Assignment, ...]
    where: Location


Process = dict[str, list[tuple[Branch, ...]]]  # by action, the sets of branches that fire together


def _parallel(a: Process, b: Process, shared: Collection[str]) -> Process:
    joined = {}
    for action in a | b:
        left, right = a.get(action, []), b.get(action, [])
        if action == SILENT or action not in shared:
            joined[action] = left + right
        elif len(left) * len(right) > limits.RULES:
            raise ModelError(f"the action {action} expands to more than {limits.RULES:,} rules")
        else:
            joined[action] = [x + y for x, y in itertools.product(left, right)]
    return joined


def _together(a: Process, b: Process) -> Process:
    return _parallel(a, b, a.keys() & b.keys())


def _renamed(process: Process, names: Mapping[str, str]) -> Process:
    found: Process = {}
    for action, firings in process.items():
        found.setdefault(names.get(action, action), []).extend(firings)
    return found


def composed(document: Document, system: Node | None, modules: Mapping[str, Process]) -> Process:
    if system is None:
        return reduce(_together, modules.values(), {})
    unused, actions = dict(modules), {action for process in modules.values() for action in process}

    def known(name: str) -> str:
        if name not in actions:
            raise ModelError(f"no command has the action {name}", hint=suggest(name, actions))
        return str(name)

    def read(node: Node) -> Process:
        with document.at(node):
            parts = [read(arg) for arg in node.args if isinstance(arg, Node)]
            names = [str(arg) for arg in node.args if not isinstance(arg, Node)]
            match node.data:
                case "member" if names[0] not in modules:
                    raise ModelError(f"there is no module {names[0]}", hint=suggest(names[0], modules))
                case "member" if names[0] not in unused:
                    raise ModelError(f"the system has the module {names[0]} twice")
                case "member":
                    return unused.pop(names[0])
                case "hidden":
                    return _renamed(parts[0], dict.fromkeys(map(known, names), SILENT))
                case "relabelled":
                    changes = dict(zip(map(known, names[::2]), names[1::2], strict=True))
                    actions.update(changes.values())
                    return _renamed(parts[0], changes)
                case "interleaved" | "restricted":
                    return reduce(lambda a, b: _parallel(a, b, set(map(known, names))), parts)
            return reduce(_together, parts)

    whole = read(system)
    if unused:
        raise ModelError(f"the system leaves out the module {next(iter(unused))}", document.where(system))
    return whole
