"""The rule model of a whole system, or of one of its sets of interdependent components."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from sysmodel.errors import Location, ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.clocks import phased
from sysmodel.rules.draft import WAIT, tangible
from sysmodel.rules.model import Cause, RuleModel
from sysmodel.systems.circuit import Signal
from sysmodel.systems.coupled import Coupled
from sysmodel.systems.dependencies import Crew, Group, Propagation, Shock
from sysmodel.systems.generate.dont_care import add_dont_care
from sysmodel.systems.generate.faults import Setting, add_crew, add_life
from sysmodel.systems.generate.gates import Gates
from sysmodel.systems.generate.groups import RedundancyGroup
from sysmodel.systems.generate.lumping import add_units
from sysmodel.systems.generate.maker import Maker
from sysmodel.systems.generate.rewards import add_reward
from sysmodel.systems.generate.spreading import add_propagation, add_shock, permissions
from sysmodel.systems.generate.units import SOUND
from sysmodel.systems.system import System
from sysmodel.systems.wiring import wire


def _generate(system: Coupled, names: Sequence[str], outputs: Sequence[Signal], dont_care: bool) -> Maker:
    maker = Maker(system, names, outputs)
    add_units(maker)
    groups = [RedundancyGroup(maker, name, group) for name, group in maker.of_kind(Group).items()]
    gates = Gates(maker)
    settings = {unit: group.setting(unit) for group in groups for unit in group.units}
    allowed = permissions(maker)
    for unit in maker.units_of(maker.components):
        dormancy = unit.component.behaviour.dormancy
        speed = ex.const(1.0 if dormancy is None else maker.number(dormancy))
        if speed.data != 1:
            speed = ex.choice(gates.active(unit.members[0]), ex.const(1.0), speed)
        setting = settings.get(unit) or Setting(lambda _, speed=speed: speed)  # type: ignore[misc]
        add_life(maker, unit, replace(setting, may_fail=allowed.get(unit, ex.TRUE)))
    for group in groups:
        group.add_rules()
    gates.add_rules()
    for name, shock in maker.of_kind(Shock).items():
        add_shock(maker, name, shock, allowed)
    outcomes = {name: add_propagation(maker, name, own, allowed) for name, own in maker.of_kind(Propagation).items()}
    for crew in maker.of_kind(Crew).values():
        add_crew(maker, crew)
    if dont_care and maker.monotone:
        add_dont_care(maker, gates, outcomes)
    maker.draft.rules.append(WAIT)
    return maker


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        if error.where:
            raise
        raise ModelError(f"this needs the system as a rule model, but {error.message}", Location(name)) from None


def lower(system: System | Coupled, reward: str | None = None) -> RuleModel:
    """The model stops when the system is down, and if there is a limit on faults, is pruned past it."""
    if isinstance(system, System):
        system = Coupled(system.design, system.top, system.formulas, system.point, system.notices, wire(system.design))
    system = replace(system, reward=reward) if reward else system
    wiring, down, most = system.wired.wiring, system.wired.down, system.design.max_faults
    escaped = wiring.any_of(system.escapes)
    with _explained(system.name):
        if not system.leaves:
            raise ModelError("it has no components")
        events = [name for name in system.roots if name not in system.design.components]
        outputs = [down[system.top], escaped, *(down[name] for name in events)]
        maker = _generate(system, system.leaves, outputs, dont_care=most is None and not reward and bool(system.sets))
        draft = maker.draft
        if reward:
            add_reward(maker, reward)
        # A spare that takes over at once leaves the system down for no time, which is no failure.
        lasts = ex.TRUE if maker.monotone and not maker.of_kind(Group) else tangible(draft.rules)
        if system.escapes:
            draft.add_stop(Cause("uncovered fault"), maker.view.signal(escaped), None)
        draft.add_stop(Cause(system.top), ex.all_of([maker.view.down(system.top), lasts]), None)
        if most is not None:
            sound = ex.add(*(unit.count(SOUND) for unit in maker.units_of(maker.components)))
            beyond = ex.compare("<", sound, ex.const(len(maker.components) - most))
            draft.add_stop(
                Cause(f"more than {most} faults", pruned=True), ex.all_of([beyond, tangible(draft.rules)]), None
            )
        model = draft.finish(maker.start, parameters=system.parameters, time=system.time, point=system.point)
        return phased(replace(model, notices=system.notices))


def set_model(system: Coupled, names: Sequence[str], outputs: Sequence[Signal]) -> RuleModel:
    """A model that never stops. Its statistics are its outputs."""
    with _explained(system.name):
        maker = _generate(system, names, outputs, dont_care=True)
        for i, signal in enumerate(outputs):
            maker.draft.add_statistic(str(i), maker.view.signal(signal), None)
        return phased(maker.draft.finish(maker.start))
