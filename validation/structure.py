"""Decides whether a design is down by following its definitions literally, with no circuit and no diagram."""

import itertools
import random
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from sysmodel.systems.design import Architecture, Design, Diagram, Gate, House
from sysmodel.systems.networks.network import Network
from sysmodel.systems.ordering import in_order
from sysmodel.systems.requirements import Need, alternatives, inequalities

V = TypeVar("V")


def _reached(starts: Iterable[V], onward: Callable[[V], Iterable[V]]) -> set[V]:
    seen = set(starts)
    pending = list(seen)
    while pending:
        fresh = set(onward(pending.pop())) - seen
        seen |= fresh
        pending += fresh
    return seen


def _pieces(names: Sequence[str], talks: Callable[[str, str], bool]) -> Iterator[set[str]]:
    left = set(names)
    for name in names:
        if name in left:
            piece = _reached([name], lambda a: (b for b in left if talks(a, b)))
            left.difference_update(piece)
            yield piece


def _gate(gate: Gate, inputs: list[bool]) -> bool:
    count = sum(inputs)
    return {
        "and": all(inputs),
        "or": any(inputs),
        "nand": not all(inputs),
        "nor": not any(inputs),
        "not": not any(inputs),
        "xor": count % 2 == 1,
        "iff": (len(inputs) - count) % 2 == 0,
        "imply": not inputs[0] or inputs[-1],
        "atleast": count >= gate.least,
        "cardinality": gate.least <= count <= gate.most,
    }[gate.op]


def _diagram_works(diagram: Diagram, down: Mapping[str, bool]) -> bool:
    onward: dict[str, list[str]] = {}
    for block in diagram.blocks:
        if sum(not down[part] for part in block.parts) >= block.need:
            for a, b in [block.ends] if block.one_way else [block.ends, block.ends[::-1]]:
                onward.setdefault(a, []).append(b)
    return diagram.sink in _reached([diagram.source], lambda a: onward.get(a, []))


def _network_works(network: Network, down: Mapping[str, bool]) -> bool:
    sources, terminals = network.ends
    up = {node for node, part in network.nodes.items() if not (part and down[part])}
    onward: dict[str, list[str]] = {}
    for a, b, part, one_way in network.links:
        if part and down[part]:
            continue
        for tail, head in [(a, b)] if one_way else [(a, b), (b, a)]:
            onward.setdefault(tail, []).append(head)
    return set(terminals) <= _reached(
        up.intersection(sources or terminals[:1]), lambda a: up.intersection(onward.get(a, []))
    )


class _Pms:
    def __init__(self, design: Design, pms: Architecture) -> None:
        self._pms = pms
        self._types = {name: component.type or "" for name, component in design.components.items()}
        self._needs = alternatives(pms.requirement or "", design.type_named, None)
        self._selftalk = set(map(design.type_named, pms.selftalk))
        self._near: dict[str, set[str]] = {name: set() for name in design.components}
        for a, b in (*pms.links, *(link[::-1] for link in pms.links)):
            self._near[a].add(b)
        self._clusters = [
            (
                set(cluster.members),
                [rule for text in cluster.rules for rule in inequalities(text, design.type_named, None)],
            )
            for cluster in pms.clusters
        ]

    def _hears(self, name: str, up: Collection[str]) -> set[str]:
        def onward(hop: tuple[str, str]) -> Iterator[tuple[str, str]]:
            a, b = hop
            ports = self._pms.ports.get(b)
            return ((b, c) for c in self._near[b] if c in up and c != a and (ports is None or (a, c) in ports))

        if not self._pms.ports:
            return _reached([name], lambda a: (b for b in self._near[a] if b in up))
        return {b for _, b in _reached(((name, b) for b in self._near[name] if b in up), onward)}

    def _meets(self, need: Need, members: set[str]) -> bool:
        supplies = [Counter(self._types[name] for name in members if all(name not in own for own, _ in self._clusters))]
        for own, rules in self._clusters:
            have = Counter(self._types[name] for name in own & members)
            uses = (
                Counter(dict(zip(have, c, strict=True)))
                for c in itertools.product(*(range(n + 1) for n in have.values()))
            )
            allowed = [Counter(), *(use for use in uses if all(rule.holds(use) for rule in rules))]
            totals = {
                tuple(min((supply + use)[kind], n) for kind, n in need.items())
                for supply in supplies
                for use in allowed
            }
            supplies = [Counter(dict(zip(need, total, strict=True))) for total in totals]
        return any(supply >= Counter(need) for supply in supplies)

    def _works_by(self, need: Need, up: Collection[str]) -> bool:
        kinds = set(need)
        for own, rules in self._clusters:
            in_cluster = {self._types[name] for name in own} - {""} | {kind for rule in rules for kind in rule.weights}
            kinds |= in_cluster if in_cluster & set(need) else set()
        critical = [name for name in up if self._types[name] in kinds]
        if len(kinds) <= 1 and not kinds & self._selftalk:
            return self._meets(need, set(critical))
        hears: dict[str, set[str]] = {}
        for name in critical:
            shared = None if self._pms.ports else next((heard for heard in hears.values() if name in heard), None)
            hears[name] = shared or self._hears(name, up)

        def talks(a: str, b: str) -> bool:
            allowed = self._types[a] != self._types[b] or self._types[a] in self._selftalk
            return allowed and (b in hears[a] or a in hears[b])

        talkers = [kind for kind in need if kind in self._selftalk]
        for piece in _pieces(critical, talks):
            groups = (_pieces([name for name in sorted(piece) if self._types[name] == kind], talks) for kind in talkers)
            others = {name for name in piece if self._types[name] not in talkers}
            if any(self._meets(need, others.union(*chosen)) for chosen in itertools.product(*groups)):
                return True
        return False

    def works(self, down: Mapping[str, bool]) -> bool:
        up = dict.fromkeys(name for name in self._types if not down[name])
        return any(self._works_by(need, up) for need in self._needs)


class Structure:
    def __init__(self, design: Design, top: str) -> None:
        self._design, self._top = design, top
        self._order = in_order([top] if top in design.events else [], design.needs, lambda _: None)
        self._pms = {
            name: _Pms(design, e) for name in self._order if isinstance(e := design.events[name], Architecture)
        }

    def is_down(self, failed: Collection[str]) -> bool:
        down = {name: name in failed for name in self._design.components}
        for name in self._order:
            event = self._design.events[name]
            if isinstance(event, Gate):
                down[name] = _gate(event, [down[part] for part in event.inputs])
            elif isinstance(event, Network):
                down[name] = not _network_works(event, down)
            elif isinstance(event, House):
                down[name] = event.value
            else:
                down[name] = not (
                    _diagram_works(event, down) if isinstance(event, Diagram) else self._pms[name].works(down)
                )
        return down[self._top]

    def count(self, chances: Mapping[str, float], seed: int, runs: int, checkpoint: Callable[[], None]) -> int:
        """How many of so many random conditions are down."""
        generator, failures = random.Random(seed), 0
        for _ in range(runs):
            checkpoint()
            failures += self.is_down({name for name, chance in chances.items() if generator.random() < chance})
        return failures
