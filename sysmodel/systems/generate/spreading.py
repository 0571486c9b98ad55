"""Failures that bring on or hold back others: common causes, propagation, sequences and mutual exclusion."""

from itertools import pairwise

from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Variable
from sysmodel.systems import laws
from sysmodel.systems.dependencies import Choice, Propagation, Restriction, Shock
from sysmodel.systems.formulas import call
from sysmodel.systems.generate.gates import refuse_recovery
from sysmodel.systems.generate.maker import Maker, Stage
from sysmodel.systems.generate.units import INTACT, C, Unit, equals, put
from sysmodel.systems.laws import Law

ARMED, SPENT, SPREADING = range(3)


def permissions(maker: Maker) -> dict[Unit, Expr]:
    """For each unit under a restriction, whether it may fail now."""
    system, found = maker.system, dict[Unit, Expr]()
    for name, restriction in maker.of_kind(Restriction).items():
        refuse_recovery(maker, name, "a sequence or mutex", system.touched_by(restriction))
        held = [system.wired.down[part] for part in restriction.reads[0 if restriction.exclusive else 1 :]]
        leaves = [leaf for leaf in system.leaves_of(system.in_order(held)) if leaf in maker.components]
        for unit in maker.units_of(leaves):
            if C.NEW in unit.conditions:
                message = f"{name} holds back {unit.name}, which may be down from the start; that is not supported"
                raise ModelError(message, restriction.where)
            # Any one of a lump is the next of it to fail.
            ways = []
            for place, member in enumerate(unit.members):
                after = list(map(maker.assuming(member).down, restriction.reads))
                turns = [maker.view.down(a) for a, b in pairwise(restriction.reads) if b == member]
                ordered = ex.all_of([*turns, *(ex.any_of([a, ex.logical_not(b)]) for a, b in pairwise(after))])
                allowed = ex.compare("<=", ex.count(after), ex.ONE) if restriction.exclusive else ordered
                is_next = equals(unit.count(INTACT), len(unit.members) - place) if len(unit.members) > 1 else ex.TRUE
                ways.append(ex.all_of([is_next, allowed]))
            found[unit] = ex.all_of([found.get(unit, ex.TRUE), ex.any_of(ways)])
    return found


def add_shock(maker: Maker, name: str, shock: Shock, restricted: dict[Unit, Expr]) -> None:
    units = maker.units_of(shock.members)
    if not restricted.keys().isdisjoint(units):
        raise ModelError(f"{name}: a common cause under a sequence or mutex is not supported", shock.where)
    law = shock.law or Law(laws.EXPONENTIAL, (call("mul", shock.beta or 0.0, units[0].component.law.args[0]),))
    changes = [change for unit in units for change in unit.strike()]
    targets = ex.any_of(unit.more_than(0, INTACT) for unit in units)
    costs = [ex.multiply(unit.count(INTACT), cost) for unit in units if (cost := maker.cost_of("failure", unit)).data]
    # A clock runs whether or not there is anything to hit.
    guard = targets if isinstance(law.timing(maker.values), float) else ex.TRUE
    maker.timed(f"{name} strikes", guard, (Choice(law),), changes, cost=ex.add(*costs))


def add_propagation(maker: Maker, name: str, own: Propagation, allowed: dict[Unit, Expr]) -> Variable | None:
    """Dependents fail one at a time. Returns the variable that records whether it spread, if there is one."""
    units = maker.units_of(own.members)
    trigger = maker.view.down(own.trigger)
    chance = maker.number(own.probability)
    targets = ex.any_of(unit.more_than(0, INTACT) for unit in units)
    variable, spreading = None, trigger
    if chance < 1 or not maker.monotone:
        variable = maker.variable(name, SPREADING, ARMED, ("armed", "spent", "spreading"))
        now = ex.state(variable)
        rank = maker.rank(Stage.PROPAGATION)
        guard = ex.all_of([equals(now, ARMED), trigger])
        spreading = equals(now, SPREADING)
        maker.instant(f"{name} spreads", rank, guard, [put(variable, SPREADING)], ex.const(chance))
        maker.instant(f"{name} does not spread", rank, guard, [put(variable, SPENT)], ex.const(1 - chance))
    for unit in units:
        rank = maker.rank(Stage.PROPAGATION)
        for move in unit.moves(INTACT, None, unit.struck):
            guard = ex.all_of([spreading, move.present, allowed.get(unit, ex.TRUE)])
            maker.instant(
                f"{name} brings down {unit.name}", rank, guard, move.changes, move.many, maker.cost_of("failure", unit)
            )
    if variable is not None and not maker.monotone:
        done = ex.all_of([spreading, ex.logical_not(targets)])
        again = ex.all_of([equals(ex.state(variable), SPENT), ex.logical_not(trigger)])
        maker.instant(f"{name} has spread", maker.rank(Stage.PROPAGATION), done, [put(variable, SPENT)])
        maker.instant(f"{name} is armed again", maker.rank(Stage.PROPAGATION), again, [put(variable, ARMED)])
    return variable
