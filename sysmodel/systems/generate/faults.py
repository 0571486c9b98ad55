"""The life of a component: faults, their detection and recovery, and repair."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr
from sysmodel.systems import laws
from sysmodel.systems.dependencies import Choice, Crew, Shock, Timer
from sysmodel.systems.generate.lumping import initial_chance
from sysmodel.systems.generate.maker import Maker, Stage
from sysmodel.systems.generate.units import IDLE, INTACT, SOFT, C, Condition, Move, Roles, Unit
from sysmodel.systems.laws import Law


@dataclass
class Setting:
    """What a unit's surroundings allow. The functions are of its role."""

    speed: Callable[[Expr], Expr] = lambda _: ex.ONE
    may_fail: Expr = ex.TRUE
    may_recover: Callable[[Move], Expr] = lambda _: ex.TRUE
    shadowed: Callable[[Expr], Expr] = lambda _: ex.FALSE


def _branch(
    maker: Maker, unit: Unit, stage: Stage, source: Condition, *outcomes: tuple[str, float, Condition, int | None]
) -> None:
    """Immediate rules that leave a condition at random. Each outcome has a name, a chance, a condition and a role."""
    rank = maker.rank(stage)
    for words, chance, condition, role in outcomes:
        for move in unit.moves([source], None, condition, role):
            weight = ex.multiply(move.many, ex.const(chance))
            maker.instant(f"{unit.name} {words}", rank, move.present, move.changes, weight)


def _timed(
    maker: Maker, unit: Unit, words: str, timer: Timer, source: Collection[Condition], roles: Roles, target: Condition
) -> None:
    for move in unit.moves(source, roles, target):
        maker.timed(f"{unit.name} {words}", move.present, timer, move.changes, move.many)


def _hard_faults(maker: Maker, unit: Unit, setting: Setting) -> None:
    law, own = unit.component.law, unit.component.behaviour
    if C.NEW in unit.conditions:
        chance = initial_chance(maker, unit.component)
        outcomes = ("starts down", chance, C.FAILED, None), ("starts up", 1 - chance, C.OK, None)
        _branch(maker, unit, Stage.START, C.NEW, *outcomes)
    betas = [s.beta for s in maker.of_kind(Shock).values() if s.beta is not None and unit.members[0] in s.members]
    share = ex.const(1 - sum(map(maker.number, betas), 0.0))
    life = own.life if law.kind == laws.FIXED else (*own.life, Choice(law))
    for move in unit.moves(INTACT, None, unit.struck):
        speed = ex.multiply(move.many, setting.speed(move.role), share)
        guard = ex.all_of([move.present, setting.may_fail])
        maker.timed(f"{unit.name} fails", guard, life, move.changes, speed, cost=maker.cost_of("failure", unit))
    if own.detection is not None:
        chance = maker.number(own.detection)
        noticed = unit.first_of(C.HARD, C.CAUGHT)
        outcomes = ("is detected", chance, noticed, None), ("goes undetected", 1 - chance, C.LATENT, None)
        _branch(maker, unit, Stage.FAULTS, C.STRUCK, *outcomes)
        _timed(maker, unit, "is discovered", own.discovery, [C.LATENT], None, noticed)


def _soft_faults(maker: Maker, unit: Unit, setting: Setting) -> None:
    own = unit.component.behaviour
    waiting = [role for role in range(len(unit.roles)) if role not in unit.serving]

    def arrives(words: str, timer: Timer, roles: Collection[int], target: Condition) -> None:
        for move in unit.moves([C.OK], roles, target):
            speed = ex.multiply(move.many, setting.speed(move.role))
            maker.timed(f"{unit.name} has {words} fault", move.present, timer, move.changes, speed)

    if own.transient:
        arrives("a transient", own.transient[0], unit.serving, C.TRANSIENT)
        _timed(maker, unit, "is past its transient", own.transient[1], [C.TRANSIENT], None, C.OK)
    if own.intermittent:
        arrives("an intermittent", own.intermittent[0], unit.serving, C.ACTIVE)
        arrives("a benign", own.intermittent[0], waiting, C.BENIGN)
        _timed(maker, unit, "turns benign", own.intermittent[1], [C.ACTIVE], None, C.BENIGN)
        _timed(maker, unit, "turns active", own.intermittent[2], [C.BENIGN], unit.serving, C.ACTIVE)


def _recovery(maker: Maker, unit: Unit, setting: Setting) -> None:
    own, name = unit.component.behaviour, unit.name
    waiting = [role for role in range(len(unit.roles)) if role not in unit.serving]
    for move in unit.moves([C.HARD, C.CAUGHT], waiting, C.FAILED):
        maker.instant(f"{name} is set aside", maker.rank(Stage.FAULTS), move.present, move.changes)
    for move in unit.moves([C.HARD, *SOFT], unit.serving, unit.first_of(C.CAUGHT)):
        guard = ex.all_of([move.present, setting.may_recover(move)])
        shadowed = setting.shadowed(move.role)
        maker.timed(f"{name} is isolated", guard, own.recovery, move.changes, move.many, shadowed)
    if own.coverage is not None:
        chance = maker.number(own.coverage)
        outcomes = ("is covered", chance, C.FAILED, IDLE), ("is not covered", 1 - chance, C.FAILED, unit.outage)
        _branch(maker, unit, Stage.FAULTS, C.CAUGHT, *outcomes)


def add_life(maker: Maker, unit: Unit, setting: Setting) -> None:
    _hard_faults(maker, unit, setting)
    _soft_faults(maker, unit, setting)
    _recovery(maker, unit, setting)
    law, repair = unit.component.law, unit.component.behaviour.repair
    if law.kind == laws.REPAIRABLE:
        repair += (Choice(Law(laws.EXPONENTIAL, law.args[1:2])),)
    for move in unit.moves([unit.first_of(C.REPAIRING)], None, C.OK, IDLE):
        maker.timed(
            f"{unit.name} is repaired",
            move.present,
            repair,
            move.changes,
            move.many,
            cost=maker.cost_of("repair", unit),
        )


def add_crew(maker: Maker, crew: Crew) -> None:
    units = maker.units_of(crew.members)
    rank = maker.rank(Stage.CREWS)
    free = ex.compare("<", ex.add(*(unit.count([C.REPAIRING]) for unit in units)), ex.const(crew.size))
    for unit in units:
        rank = maker.rank(Stage.CREWS) if crew.ordered else rank
        for move in unit.moves([C.FAILED], None, C.REPAIRING):
            maker.instant(
                f"repair of {unit.name} starts", rank, ex.all_of([move.present, free]), move.changes, move.many
            )
