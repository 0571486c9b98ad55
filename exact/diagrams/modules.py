"""Simplifies a circuit, and finds its modules: gates that share nothing with the rest, and so act as one variable."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sysmodel.systems.circuit import Circuit


@dataclass
class Tree:
    """As a Circuit, but as dictionaries by node, with each gate after its inputs. `first` is the least gate number."""

    first: int
    top: int
    needs: dict[int, int]
    inputs: dict[int, list[int]]
    modules: set[int]


def _kind(need: int, inputs: Sequence[int]) -> str:
    return "or" if need == 1 else "and" if need == len(inputs) else "vote"


def _coalesce(tree: Tree) -> None:
    """Merge each AND or OR that is used once into a user of its own kind."""
    uses = Counter(node for inputs in tree.inputs.values() for node in inputs)
    kinds = {gate: _kind(tree.needs[gate], inputs) for gate, inputs in tree.inputs.items()}
    for gate in reversed(list(tree.inputs)):
        if gate not in tree.inputs or kinds[gate] == "vote":
            continue
        merged: dict[int, None] = {}
        pending = tree.inputs[gate][::-1]
        while pending:
            node = pending.pop()
            if uses[node] == 1 and kinds.get(node) == kinds[gate]:
                pending += tree.inputs.pop(node)[::-1]
            else:
                merged[node] = None
        tree.inputs[gate] = list(merged)
        tree.needs[gate] = 1 if kinds[gate] == "or" else len(merged)


def depth_first(tree: Tree, root: int, inputs: dict[int, list[int]]) -> Iterator[tuple[int, bool]]:
    """(node, leaving): each arrival at a node, and each gate's departure after its first."""
    seen = {root}
    path = [(root, iter(inputs[root]))]
    yield root, False
    while path:
        for node in path[-1][1]:
            yield node, False
            if node >= tree.first and node not in seen:
                seen.add(node)
                path.append((node, iter(inputs[node])))
                break
        else:
            yield path.pop()[0], True


def _find_modules(tree: Tree) -> None:
    """Dutuit and Rauzy's test (1996): all visits to what lies under a module fall within the first visit to it."""
    earliest: dict[int, int] = {}
    latest: dict[int, int] = {}
    left: dict[int, int] = {}
    for clock, (node, leaving) in enumerate(depth_first(tree, tree.top, tree.inputs)):
        key = node if node >= tree.first else node & ~1  # a component's two literals are one variable
        earliest.setdefault(key, clock)
        latest[key] = clock
        if leaving:
            left[node] = clock
    tree.inputs = {gate: tree.inputs[gate] for gate in left}
    tree.modules = set()
    for gate, inputs in tree.inputs.items():
        keys = [node if node >= tree.first else node & ~1 for node in inputs]
        low = min(map(earliest.__getitem__, keys), default=0)
        high = max(map(latest.__getitem__, keys), default=0)
        if earliest[gate] < low and high < left[gate]:
            tree.modules.add(gate)
        earliest[gate] = min(earliest[gate], low)
        latest[gate] = max(latest[gate], high)


def _group(tree: Tree) -> bool:
    """Put variables that always appear together, under gates of one kind, into a module of their own."""
    users: dict[int, list[int]] = defaultdict(list)
    for gate, inputs in tree.inputs.items():
        for node in inputs:
            users[node].append(gate)
    together: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for node, gates in users.items():
        if node in tree.modules or (node < tree.first and node ^ 1 not in users):
            together[tuple(gates)].append(node)
    kinds = {gate: _kind(tree.needs[gate], inputs) for gate, inputs in tree.inputs.items()}
    changed = False
    for gates_of, members in together.items():
        kind = kinds[gates_of[0]]
        whole = len(gates_of) == 1 and len(members) == len(tree.inputs[gates_of[0]])
        if len(members) < 2 or whole or kind == "vote" or any(kinds[gate] != kind for gate in gates_of):
            continue
        module = tree.first + len(tree.needs)
        gone = set(members)
        changed = True
        tree.inputs[module] = members
        tree.needs[module] = 1 if kind == "or" else len(members)
        for gate in gates_of:
            tree.inputs[gate] = list(dict.fromkeys(module if node in gone else node for node in tree.inputs[gate]))
            tree.needs[gate] = 1 if kind == "or" else len(tree.inputs[gate])
    return changed


def prepare(circuit: Circuit, modular: bool) -> Tree:
    first = 2 * circuit.components
    gates = range(first, first + len(circuit.needs))
    needs = dict(zip(gates, circuit.needs, strict=True))
    inputs = dict(zip(gates, map(list, circuit.inputs), strict=True))
    tree = Tree(first, gates[-1], needs, inputs, set())
    _coalesce(tree)
    _find_modules(tree)
    if _group(tree):
        _find_modules(tree)
    tree.modules = tree.modules - {tree.top} if modular else set()
    return tree
