"""Don't-care propagation: marks as down the components that can no longer matter, which merges states.

This needs failures that last. A signal is settled once it is down, or can never be. A component matters while
some chain of unsettled signals leads from it to an output, to a trigger that has work left, or to a restriction.
"""

from collections import defaultdict
from collections.abc import Mapping

from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Variable
from sysmodel.systems.circuit import Signal
from sysmodel.systems.dependencies import Group, Propagation, Restriction, Subsystem
from sysmodel.systems.design import reads
from sysmodel.systems.generate.gates import SAFE, Gates
from sysmodel.systems.generate.maker import Maker, Stage, at_least
from sysmodel.systems.generate.spreading import SPENT
from sysmodel.systems.generate.units import INTACT, equals, put


def _rising(maker: Maker) -> dict[Signal, Signal]:
    """Each signal with the sign that makes it go from false to true as components fail."""
    wiring = maker.system.wired.wiring
    rising = dict[Signal, Signal]()
    for signal in maker.order:
        first = wiring.parts(signal)[1][0] if wiring.is_gate(signal) else None
        rising[signal] = signal if first is None or rising[abs(first)] == first else -signal
    return rising


def _fail_safe(maker: Maker, gates: Gates, rising: Mapping[Signal, Signal]) -> dict[Signal, Expr]:
    """Whether each signal can never be down."""
    wiring, down, _, _ = maker.system.wired
    safe: dict[Signal, Expr] = defaultdict(lambda: ex.FALSE)
    for signal in maker.order:
        if wiring.is_gate(signal):
            need, parts = wiring.parts(rising[signal])
            if any(not safe[abs(part)].constant for part in parts):
                safe[signal] = at_least(len(parts) - need + 1, [safe[abs(part)] for part in parts])
        elif (gate := gates.gates.get(name := maker.system.wired.leaf(signal))) is not None and gate.op != "spare":
            needed = gate.inputs if gate.op == "pand" else gate.inputs[:1]
            safe[signal] = ex.any_of([gates.is_(name, SAFE), *(safe[abs(down[part])] for part in needed)])
    return safe


def _roots(maker: Maker, targets: Mapping[str, Expr]) -> dict[Signal, list[Expr]]:
    """Why a signal may be wanted, other than by a gate above it."""
    down = maker.system.wired.down
    wanted = defaultdict(list)
    always = [name for own in maker.of_kind(Restriction).values() for name in own.reads]
    always += [name for own in maker.of_kind(Subsystem).values() for name in own.members]
    for name, group in maker.of_kind(Group).items():
        always += [*group.inputs, *reads(group), *maker.system.counted_by(group.timers), name]
    for name, own in maker.components.items():
        if own.behaviour.stateful:
            always += [name, *own.behaviour.reads, *maker.system.counted_by(own.behaviour.timers)]
    for signal in (*maker.outputs, *(down[name] for name in always)):
        wanted[abs(signal)].append(ex.TRUE)
    for name, propagation in maker.of_kind(Propagation).items():
        wanted[abs(down[propagation.trigger])].append(targets[name])
    return wanted


def _competitors(gates: Gates) -> dict[str, set[str]]:
    """For each spare gate that shares a spare, all those that it competes with, directly or not."""
    found: dict[str, set[str]] = {}
    for users in (users for users in gates.users.values() if len(users) > 1):
        joined = set().union(*(found.get(name, {name}) for name, _ in users))
        found |= dict.fromkeys(joined, joined)
    return found


def add_dont_care(maker: Maker, gates: Gates, outcomes: Mapping[str, Variable | None]) -> None:
    system, view, down = maker.system, maker.view, maker.system.wired.down
    targets = {
        name: ex.any_of(unit.more_than(0, INTACT) for unit in maker.units_of(own.members))
        for name, own in maker.of_kind(Propagation).items()
    }
    rising = _rising(maker)
    safe = _fail_safe(maker, gates, rising)
    wanted = _roots(maker, targets)
    competitors = _competitors(gates)
    spares = {down[name]: name for name, gate in gates.gates.items() if gate.op == "spare"}
    below = set(system.in_order(down[part] for part in gates.users))
    # What a gate claims decides what is dormant, and what is left for its competitors.
    nested = any(down[name] in below for name in competitors) or not gates.exposed.isdisjoint(gates.users)
    for signal in spares if nested else ():
        wanted[signal].append(ex.TRUE)

    def matters(signal: Signal) -> Expr:
        return ex.all_of([ex.any_of(wanted[signal]), view.signal(-rising[signal]), ex.logical_not(safe[signal])])

    def pass_down(signal: Signal) -> None:
        own = matters(signal)
        for child in system.children(signal):
            wanted[child].append(own)

    for signal in reversed(maker.order):
        if signal not in below and signal not in spares:
            pass_down(signal)
    contested = {name: matters(down[name]) for name in competitors}
    for name, others in competitors.items():
        wanted[down[name]] += [contested[other] for other in sorted(others - {name})]
    for signal in reversed(maker.order):
        if signal in below or signal in spares:
            pass_down(signal)

    guards, changes = [], []
    for unit in maker.units_of(maker.components):
        idle = ex.logical_not(ex.any_of(wanted[down[unit.members[0]]]))
        if not idle.constant or idle.data:
            guards.append(ex.all_of([unit.more_than(0, INTACT), idle]))
            changes += unit.strike(idle)
    for name, outcome in outcomes.items():
        if outcome is not None:
            guards.append(ex.all_of([ex.logical_not(equals(ex.state(outcome), SPENT)), ex.logical_not(targets[name])]))
            changes.append(put(outcome, ex.choice(targets[name], ex.state(outcome), ex.const(SPENT))))
    maker.instant("what no longer matters counts as down", maker.rank(Stage.DONT_CARE), ex.any_of(guards), changes)
