"""Voting groups and standby: members serve in sets, and spares, shadows, degradation and adaptation keep them going."""

from collections.abc import Callable, Collection, Sequence

from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr
from sysmodel.rules.model import Assignment
from sysmodel.systems.dependencies import Group, Timer
from sysmodel.systems.generate.faults import Setting
from sysmodel.systems.generate.maker import Maker, Stage, View
from sysmodel.systems.generate.units import IDLE, SOFT, SOUND, C, Condition, Move, Roles, Unit, equals, put

_USABLE = (C.OK, C.BENIGN, C.LATENT)  # as far as the system knows
_FAULTY = (C.HARD, *SOFT)


def _above(a: Expr, b: Expr | int = 0) -> Expr:
    return ex.compare(">", a, ex.const(b) if isinstance(b, int) else b)


def _odd_up_to(x: Expr) -> Expr:
    return ex.subtract(x, ex.remainder(ex.add(x, ex.ONE), ex.const(2)))


def technique(group: Group, recovers: bool) -> str:
    """The name that ARM gives to the redundancy."""
    if group.standby:
        return "standby"
    if group.adaptation:
        return "adaptive-hybrid" if recovers else "adaptive"
    return "static" if not recovers else "dynamic" if group.need == group.size else "hybrid"


class RedundancyGroup:
    """One Group. Its sets have the roles 1 to count, and their shadows the next count."""

    def __init__(self, maker: Maker, name: str, group: Group) -> None:
        self._maker, self._name, self._group = maker, name, group
        self.units = maker.units_of(group.members)
        self._sets = range(1, group.count + 1)
        self._shadows = range(group.count + 1, 2 * group.count + 1 if group.shadow else 0)
        flexible = group.adaptation or group.degradation or group.restart
        self._sizes = {
            g: maker.variable(f"{self._label(g)} size", group.size, group.size) for g in self._sets if flexible
        }
        self._size = {g: ex.state(self._sizes[g]) if flexible else ex.const(group.size) for g in self._sets}
        self._present = {g: self._count(list(Condition), [g], cut=None) for g in (*self._sets, *self._shadows)}
        self._spares = self._count(_USABLE, [IDLE, *self._shadows])
        self._live = ex.count(_above(size) for size in self._size.values())
        self._outvoted = {g: self._is_outvoted(g) for g in self._sets}
        maker.leaves[name] = self._down

    def _label(self, g: int) -> str:
        return f"{self._name} {g}" if self._group.count > 1 else self._name

    def _count(self, conditions: Collection[Condition], roles: Roles, cut: bool | None = False) -> Expr:
        """Of those whose cluster is up, or down, or either."""
        counts = [(unit.count(conditions, roles), unit.cut if cut else ex.logical_not(unit.cut)) for unit in self.units]
        return ex.add(*(count if cut is None else ex.choice(wanted, count, ex.ZERO) for count, wanted in counts))

    def _is_outvoted(self, g: int) -> Expr:
        size, group = self._size[g], self._group
        need = ex.choice(equals(size, group.size), ex.const(group.need), ex.add(ex.quotient(size, ex.const(2)), ex.ONE))
        return ex.all_of([_above(size), _above(need, self._count(SOUND, [g]))])

    def _watchdog_up(self, view: View) -> Expr:
        return ex.logical_not(view.down(self._group.watchdog)) if self._group.watchdog else ex.FALSE

    def _down(self, view: View) -> Expr:
        watched = ex.all_of([self._watchdog_up(view), _above(self._count(SOUND, None))])
        saved = {g: ex.all_of([watched, equals(self._count([C.LATENT], [g], None), 0)]) for g in self._sets}
        lost = (ex.all_of([self._outvoted[g], ex.logical_not(saved[g])]) for g in self._sets)
        return ex.any_of([_above(ex.const(self._group.least), self._live), *lost])

    def _in_set(self, role: Expr, test: Callable[[int], Expr]) -> Expr:
        return ex.any_of(ex.all_of([equals(role, g), test(g)]) for g in self._sets)

    def _shadowed(self, role: Expr) -> Expr:
        count = self._group.count
        return self._in_set(role, lambda g: _above(self._count(_USABLE, [g + count]))) if self._shadows else ex.FALSE

    def _may_recover(self, move: Move) -> Expr:
        """A member that may yet come right is given up only for a spare. A crashed set waits for its watchdog."""
        crashed = self._in_set(move.role, self._outvoted.__getitem__) if self._group.watchdog else ex.FALSE
        return ex.all_of([ex.any_of([move.hard, _above(self._spares)]), ex.logical_not(crashed)])

    def setting(self, unit: Unit) -> Setting:
        own = unit.component.behaviour.dormancy
        dormancy = ex.const(self._maker.number(self._group.dormancy if own is None else own))
        return Setting(
            lambda role: ex.choice(equals(role, IDLE), dormancy, ex.const(1.0)),
            ex.TRUE,
            self._may_recover,
            self._shadowed,
        )

    def _assign_spare(
        self, words: str, guard: Expr, sources: Sequence[Collection[int]], role: int, timer: Timer = ()
    ) -> None:
        """Give a spare a role, from the first source that has one. Only spares that are alike go at random."""
        maker, done = self._maker, []
        if timer:
            flag = maker.variable(f"{words} is due", 1)
            maker.timed(words, ex.all_of([guard, _above(self._count(_USABLE, sources[0]))]), timer, [put(flag, 1)])
            guard = equals(ex.state(flag), 1)
            done = [put(flag, 0)]
        for roles in filter(None, sources):
            ranks: dict[object, int] = {}
            for unit in self.units:
                rank = ranks.setdefault(
                    (unit.component.law, unit.component.behaviour, unit.cut), maker.rank(Stage.GROUPS)
                )
                for move in unit.moves(_USABLE, roles, None, role):
                    able = ex.all_of([guard, move.present, ex.logical_not(unit.cut)])
                    maker.instant(f"{words}: {unit.name}", rank, able, (*move.changes, *done), move.many)

    def _release_excess(self, g: int) -> None:
        """A set with too many members loses its faulty ones first, and then those whose cluster is down."""
        maker = self._maker
        excess = _above(self._present[g], self._size[g])
        faulty, cut, sound = (maker.rank(Stage.GROUPS) for _ in range(3))
        for unit in self.units:
            name = f"{unit.name} leaves {self._label(g)}"
            for move in unit.moves(_FAULTY, [g], unit.first_of(C.CAUGHT)):
                maker.instant(name, faulty, ex.all_of([excess, move.present]), move.changes, move.many)
            for move in unit.moves(_USABLE, [g], None, IDLE):
                maker.instant(name, cut, ex.all_of([excess, move.present, unit.cut]), move.changes)
                maker.instant(name, sound, ex.all_of([excess, move.present]), move.changes, move.many)
            for move in unit.moves(_USABLE, [g + self._group.count] if self._shadows else [], None, IDLE):
                maker.instant(name, sound, ex.all_of([equals(self._size[g], 0), move.present]), move.changes)

    def _replace_cut(self, unit: Unit) -> None:
        name = f"{unit.name} is left out with its cluster"
        recovery = unit.component.behaviour.recovery
        for move in unit.moves(_USABLE, self._sets, None, IDLE):
            guard = ex.all_of([unit.cut, move.present, self._may_recover(move)])
            self._maker.timed(name, guard, recovery, move.changes, shadow=self._shadowed(move.role))
            if self._group.standby and not recovery:
                self._maker.instant(name, self._maker.rank(Stage.GROUPS), guard, move.changes)

    def _resize(self, g: int) -> None:
        maker = self._maker
        group = self._group
        size = self._size[g]
        label = self._label(g)

        def to(value: Expr | int) -> list[Assignment]:
            return [put(self._sizes[g], value)]

        lacks_spare = ex.all_of(
            [_above(size, self._count(_USABLE, [g])), equals(self._spares, 0), ex.logical_not(self._outvoted[g])]
        )
        surplus = _above(self._live, group.least) if group.degradation else ex.FALSE
        maker.timed(f"{label} is dissolved", ex.all_of([lacks_spare, surplus]), group.degradation, to(0))
        smaller = _odd_up_to(ex.subtract(size, ex.ONE))
        adapts = [lacks_spare, ex.logical_not(surplus), _above(size, 1)]
        maker.timed(f"{label} adapts", ex.all_of(adapts), group.adaptation, to(smaller))
        maker.timed(
            f"{label} restarts", ex.all_of([self._outvoted[g], self._watchdog_up(maker.view)]), group.restart, to(0)
        )
        enough = ex.compare(">=", ex.add(self._spares, self._present[g]), ex.const(group.size))
        grows = ex.all_of([_above(ex.const(group.size), size), enough])
        maker.instant(f"{label} regains its size", maker.rank(Stage.GROUPS), grows, to(group.size))
        forms = ex.all_of([equals(size, 0), _above(ex.const(group.least), self._live), _above(self._spares)])
        maker.instant(f"{label} forms again", maker.rank(Stage.GROUPS), forms, to(_odd_up_to(self._spares)))

    def add_rules(self) -> None:
        group = self._group
        recovers = all(unit.component.behaviour.recovery for unit in self.units)
        for g in self._sizes:
            self._release_excess(g)
        for unit in self.units:
            self._replace_cut(unit)
        for g in self._sets:
            # With no recovery, nothing replaces a member of a set that has adapted.
            vacant = [
                _above(self._size[g], self._present[g]),
                ex.TRUE if recovers else equals(self._size[g], group.size),
            ]
            own = [g + group.count] if self._shadows else []
            sources = list(filter(None, [own, [IDLE], [role for role in self._shadows if role not in own]]))
            self._assign_spare(f"{self._label(g)} takes a spare", ex.all_of(vacant), sources, g, group.failover)
        for g in self._sizes:
            self._resize(g)
        for g, role in zip(self._sets, self._shadows, strict=False):
            wanted = ex.all_of([_above(self._size[g]), equals(self._present[role], 0)])
            self._assign_spare(f"{self._label(g)} gets a shadow", wanted, [[IDLE]], role, group.shadow)
