"""A PMS (processor-memory-switch) architecture as gates, after Kini's ADVISER (1981).

It works while some communicating set of components meets the requirement. docs/systems.md defines communication and
the three side constraints.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from sysmodel.errors import ModelError, suggest
from sysmodel.systems.circuit import FALSE, TRUE, Signal, Wiring
from sysmodel.systems.connectivity import ConnectedComponents, Links
from sysmodel.systems.design import Architecture, Design
from sysmodel.systems.requirements import Need, alternatives, inequalities

_MOST_CHOICES = 100_000  # ways to count one cluster's members
_MOST_COMBINATIONS = 100 * _MOST_CHOICES  # of those with what is still wanted from the other clusters

Members = Mapping[str, Signal]  # for each component, whether it is up and in the set
Groups = Mapping[str, Sequence[Members]]  # for a type, the subsets of which one must hold all that are counted


class ClusterCounts(NamedTuple):
    """A cluster: its members by type, and the counts of those types that its inequalities allow."""

    members: dict[str, list[str]]
    choices: list[Need]


def cluster_counts(design: Design, architecture: Architecture) -> list[ClusterCounts]:
    found, seen = [], set()
    for cluster in architecture.clusters:
        try:
            rules = [rule for text in cluster.rules for rule in inequalities(text, design.type_named, cluster.where)]
        except ModelError as error:
            error.locate(cluster.where)
            raise
        members: dict[str, list[str]] = {name: [] for rule in rules for name in rule.weights}
        for name in cluster.members:
            if name not in design.components or name in seen:
                problem = "in two clusters" if name in seen else "not a component"
                hint = "" if name in seen else suggest(name, design.components)
                raise ModelError(f"{name} is {problem}", cluster.where, hint)
            seen.add(name)
            if (kind := design.components[name].type) is not None:
                members.setdefault(kind, []).append(name)
        if math.prod(len(names) + 1 for names in members.values()) > _MOST_CHOICES:
            raise ModelError(
                f"this cluster's members can be counted in more than {_MOST_CHOICES:,} ways", cluster.where
            )
        counts = (
            dict(zip(members, c, strict=True))
            for c in itertools.product(*(range(len(m) + 1) for m in members.values()))
        )
        found.append(ClusterCounts(members, [choice for choice in counts if all(rule.holds(choice) for rule in rules)]))
        if not found[-1].choices:
            raise ModelError("this cluster's members can never meet its rules", cluster.where)
    return found


class ArchitectureWiring:
    def __init__(self, wiring: Wiring, design: Design, architecture: Architecture, down: Members) -> None:
        self._wiring, self._design, self._architecture = wiring, design, architecture
        self._up = {name: -down[name] for name in design.components}
        self._types = {name: component.type or "" for name, component in design.components.items()}
        self._neighbours: dict[str, list[str]] = {name: [] for name in design.components}
        for a, b in architecture.links:
            for name in (a, b):
                if name not in design.components:
                    raise ModelError(f"a link names {name}, which is not a component", hint=suggest(name, self._up))
            if a != b and b not in self._neighbours[a]:
                self._neighbours[a].append(b)
                self._neighbours[b].append(a)
        for name, pairs in architecture.ports.items():
            for port in (port for pair in pairs for port in pair if port not in self._neighbours.get(name, ())):
                raise ModelError(f"the ports of {name} name {port}, which is not linked to it")
        self._selftalk = {design.type_named(name) for name in architecture.selftalk}
        self._clusters = cluster_counts(design, architecture)
        self._clustered = {name for cluster in self._clusters for names in cluster.members.values() for name in names}

    def layout(self) -> list[str]:
        """Depth first, with leaves before branches, so that each subtree's components are together."""
        order: dict[str, None] = {}
        for root in self._neighbours:
            pending = [root]
            while pending:
                if (name := pending.pop()) not in order:
                    order[name] = None
                    pending += sorted(self._neighbours[name], key=lambda other: len(self._neighbours[other]))[::-1]
        return list(order)

    def works(self) -> Signal:
        if self._architecture.requirement is None:
            raise ModelError(
                "the architecture has no requirement", hint='Give one, as in --require "2 of P and 5 of M".'
            )
        needs = alternatives(self._architecture.requirement, self._design.type_named, self._architecture.where)
        return self._wiring.any_of(way for need in needs for way in self._ways(need))

    def _critical(self, need: Need) -> set[str]:
        """The types that take part: those needed, and all those of the clusters that hold any."""
        return set(need).union(
            *(cluster.members for cluster in self._clusters if not need.keys().isdisjoint(cluster.members))
        )

    def _ways(self, need: Need) -> Iterator[Signal]:
        critical = self._critical(need)
        if len(critical) <= 1 and not critical & self._selftalk:
            yield self._meets(need, self._up, {})
        elif self._architecture.ports or (len(need) == 1 and not need.keys() & self._selftalk):
            yield from self._through_ports(need, [name for name, kind in self._types.items() if kind in critical])
        else:
            links = Links(self._wiring, self._neighbours)
            for a, b in self._architecture.links:
                links.join(a, b, TRUE)
            connected = ConnectedComponents(self._wiring, links, self._up)
            beneath: dict[str, Counter[str]] = {}
            for root in connected.order:
                beneath[root] = sum(
                    (beneath[child] for child in connected.children[root]), Counter([self._types[root]])
                )
                if beneath[root] >= Counter(need):
                    yield self._meets(need, connected.members(root), {})

    def _paths(self, critical: Sequence[str]) -> dict[tuple[str, str], Signal]:
        """Whether information can pass, one way or the other, between each two of the critical components."""
        hops = [(a, b) for a, others in self._neighbours.items() for b in others]
        ends = [(name, "") for name in critical] + [("", name) for name in critical]
        links = Links(self._wiring, hops + ends)
        for a, b in hops:
            allowed = self._architecture.ports.get(b)
            for c in self._neighbours[b]:
                if c != a and (allowed is None or (a, c) in allowed):
                    links.lead((a, b), (b, c), self._up[b])
            if (a, "") in links.out:
                links.lead((a, ""), (a, b), TRUE)
            if ("", b) in links.out:
                links.lead((a, b), ("", b), TRUE)
        links.reduce_to(set(ends))
        return {
            (a, b): self._wiring.any_of(links.out[x, ""].get(("", y), FALSE) for x, y in ((a, b), (b, a)))
            for a, b in itertools.combinations(critical, 2)
        }

    def _through_ports(self, need: Need, critical: Sequence[str]) -> Iterator[Signal]:
        """With port restrictions communication is not transitive, so the graph of who can talk is built in full."""
        paths = self._paths(critical)

        def connected(names: Sequence[str]) -> list[Members]:
            links = Links(self._wiring, names)
            for a, b in itertools.combinations(names, 2):
                if self._types[a] != self._types[b] or self._types[a] in self._selftalk:
                    links.join(a, b, paths[a, b])
            pieces = ConnectedComponents(self._wiring, links, self._up)
            return [pieces.members(root) for root in pieces.order]

        groups = {kind: connected([name for name in critical if self._types[name] == kind]) for kind in self._selftalk}
        return (self._meets(need, members, groups) for members in connected(critical))

    def _meets(self, need: Need, members: Members, groups: Groups) -> Signal:
        wiring = self._wiring
        talkers = [kind for kind in need if kind in groups]
        if talkers:
            rest = {k: v for k, v in groups.items() if k != talkers[0]}
            kind = talkers[0]
            own = [name for name in members if self._types[name] == kind]
            narrowed = (
                {**members, **{n: wiring.all_of([members[n], g.get(n, FALSE)]) for n in own}} for g in groups[kind]
            )
            return wiring.any_of(self._meets(need, subset, rest) for subset in narrowed)
        unclustered: dict[str, list[Signal]] = defaultdict(list)
        for name, signal in members.items():
            if name not in self._clustered:
                unclustered[self._types[name]].append(signal)
        near = [
            cluster
            for cluster in self._clusters
            if any(name in members for kind in need for name in cluster.members.get(kind, ()))
        ]

        @cache
        def holds(i: int, kind: str, count: int) -> Signal:
            return wiring.at_least(count, (members.get(name, FALSE) for name in near[i].members[kind]))

        def left(wanted: tuple[int, ...], choice: Need) -> tuple[int, ...]:
            return tuple(max(count - choice.get(kind, 0), 0) for kind, count in zip(need, wanted, strict=True))

        # What may still be wanted as each cluster is reached; then, backwards, whether the rest can supply it.
        stages = [{tuple(need.values())}]
        for cluster in near:
            stages.append(stages[-1] | {left(wanted, choice) for wanted in stages[-1] for choice in cluster.choices})
            if len(stages[-1]) * len(cluster.choices) > _MOST_COMBINATIONS:
                raise ModelError("the clusters can share out the requirement in too many ways")
        supplied = {
            wanted: wiring.all_of(
                wiring.at_least(count, unclustered[kind]) for kind, count in zip(need, wanted, strict=True)
            )
            for wanted in sorted(stages.pop())
        }
        for i in reversed(range(len(near))):
            has = [wiring.all_of(holds(i, kind, count) for kind, count in choice.items()) for choice in near[i].choices]
            supplied = {
                wanted: wiring.any_of(
                    [supplied[wanted]]
                    + [
                        wiring.all_of([own, supplied[left(wanted, c)]])
                        for own, c in zip(has, near[i].choices, strict=True)
                    ]
                )
                for wanted in sorted(stages[i])
            }
        return supplied[tuple(need.values())]
