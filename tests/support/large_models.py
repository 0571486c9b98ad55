"""Draws ASSIST models that are far too large to explore, whose answers follow from their structure.

Each joins a mode of many steps with a switch that fails in one, and both are of about the same size.
"""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

TIME = 2000.0
UNRELIABILITY, UNAVAILABILITY, STEADY = "unreliability", "unavailability", "steady-unavailability"


class Mode(NamedTuple):
    """`rules` and `down` are ASSIST text with the rate L, and `chance` gives the measure for a value of L."""

    space: str
    start: str
    rules: str
    down: str
    measure: str
    chance: Callable[[float], float]


class Drawn(NamedTuple):
    text: str
    measure: str
    truth: float
    switch: float  # the switch's own chance


def down_chance(rate, repair, measure):
    total = rate + repair
    return rate / total * (1.0 if measure == STEADY else -math.expm1(-total * TIME))


def tail(weights, chances, level):
    """P(the weights of independent events add to the level or more)."""
    masses = np.zeros(level + 1)
    masses[0] = 1.0
    for weight, chance in zip(weights, chances, strict=True):
        moved = np.bincount(np.minimum(np.arange(level + 1) + weight, level), masses, level + 1)
        masses = masses * (1 - chance) + moved * chance
    return float(masses[level])


def absorbed(start, moves, down):
    """The chance that a small chain has been down by TIME, by squaring a short step of uniformization."""
    states, number, edges = [None, start], {start: 1}, []
    for source, state in enumerate(states):
        for target, rate in moves(state) if source else ():
            if rate > 0 and not down(target) and target not in number:
                number[target] = len(states)
                states.append(target)
            edges += [(source, number.get(target, 0), rate)] * (rate > 0)
    rates = np.zeros((len(states), len(states)))
    for source, target, rate in edges:
        rates[source, target] += rate
    pace = rates.sum(axis=1).max()
    squarings = max(math.ceil(math.log2(pace * TIME)), 0) + 2
    step = (rates + np.diag(pace - rates.sum(axis=1))) * TIME / 2**squarings
    whole = term = np.eye(len(states))
    for n in range(1, 16):
        term = term @ step / n
        whole = whole + term
    for _ in range(squarings):
        whole = np.linalg.matrix_power(whole / whole.sum(axis=1, keepdims=True), 2)
    return float(whole[1, 0])


def _units(name, scales, repairs):
    """Two-state units, written out so that each can have its own numbers."""
    lines = []
    for i, (scale, repair) in enumerate(zip(scales, repairs, strict=True), 1):
        lines.append(f"IF {name}[{i}] = 0 TRANTO {name}[{i}] = 1 BY L * {scale:.6E};")
        lines += [f"IF {name}[{i}] = 1 TRANTO {name}[{i}] = 0 BY {repair:.6E};"] * (repair > 0)
    return f"{name}: ARRAY[1..{len(scales)}] OF 0..1", f"{len(scales)} OF 0", "\n".join(lines)


def _independent(rng, count, spread=3.0, repair_spread=1.0):
    """Units that do not affect each other, with a measure that follows from their own chances of being down."""
    measure = rng.choice([UNRELIABILITY, UNAVAILABILITY, STEADY])
    scales = [float(f"{spread ** rng.random():.6E}") for _ in range(count)]
    repairs = [float(f"{0.1 / repair_spread ** rng.random():.6E}") * (measure != UNRELIABILITY) for _ in range(count)]

    def chances(rate):
        return [down_chance(rate * scale, repair, measure) for scale, repair in zip(scales, repairs, strict=True)]

    return _units("D", scales, repairs), measure, chances


def pool(rng):
    count, need, crews = rng.randint(40, 80), rng.randint(6, 10), rng.choice([2, 4])
    rules = f"""FOR I IN [1..{count}]
      IF D[I] = 0 TRANTO D[I] = 1 BY L * (1 + 1E-7 * I);
      IF D[I] = 1 TRANTO D[I] = 0 BY 0.05 * MIN(SUM(D), {crews}) / SUM(D);
    ENDFOR;"""

    def chance(rate):
        return absorbed(0, lambda k: [(k + 1, (count - k) * rate), (k - 1, 0.05 * min(k, crews))], lambda k: k >= need)

    return Mode(f"D: ARRAY[1..{count}] OF 0..1", f"{count} OF 0", rules, f"SUM(D) >= {need}", UNRELIABILITY, chance)


def weighted_sum(rng):
    """Lost capacity, in whole numbers or in quarters. One unit may be large enough to count for many."""
    count, heaviest, unit = rng.randint(30, 80), rng.choice([3, 8, 40]), rng.choice([1, 0.25])
    weights = [rng.randint(1, heaviest) for _ in range(count)]
    level = int(np.mean(weights) * rng.randint(8, 13))
    weights[0] = rng.choice([weights[0], level // 2])
    units, measure, chances = _independent(rng, count)
    total = " + ".join(f"{weight * unit} * D[{i}]" for i, weight in enumerate(weights, 1))
    return Mode(*units, f"{total} >= {level * unit}", measure, lambda rate: tail(weights, chances(rate), level))


def consecutive(rng):
    count, need = rng.randint(40, 100), rng.randint(3, 6)
    units, measure, chances = _independent(rng, count)
    runs = (" AND ".join(f"D[{i + j}] = 1" for j in range(need)) for i in range(1, count - need + 2))

    def chance(rate):
        lengths = np.eye(need + 1)[0]
        for p in chances(rate):
            lengths = np.array(
                [lengths[:need].sum() * (1 - p), *lengths[: need - 1] * p, lengths[need] + lengths[need - 1] * p]
            )
        return float(lengths[need])

    return Mode(*units, " OR ".join(f"({run})" for run in runs), measure, chance)


def adjacent_pairs(rng):
    count, need = rng.randint(30, 60), rng.randint(3, 5)
    units, measure, chances = _independent(rng, count)
    pairs = " + ".join(f"D[{i}] * D[{i + 1}]" for i in range(1, count))

    def chance(rate):
        up, down = np.eye(need + 1)[0], np.zeros(need + 1)  # by the pairs so far
        for p in chances(rate):
            up, down = (up + down) * (1 - p), (up + np.append(0, down[:-1]) + np.eye(need + 1)[need] * down[need]) * p
        return float(up[need] + down[need])

    return Mode(*units, f"{pairs} >= {need}", measure, chance)


def unlike_units(rng):
    """Rates of failure and of repair that span orders of magnitude."""
    count, need = rng.randint(40, 80), rng.randint(6, 12)
    units, measure, chances = _independent(rng, count, rng.choice([100, 1e4]), rng.choice([1, 30]))
    return Mode(*units, f"SUM(D) >= {need}", measure, lambda rate: tail([1] * count, chances(rate), need))


def racks(rng):
    """A vote over votes."""
    count, size, lost, need = rng.randint(8, 14), rng.randint(4, 8), rng.randint(2, 3), rng.randint(2, 4)
    units, measure, chances = _independent(rng, count * size)
    members = [range(size * r + 1, size * (r + 1) + 1) for r in range(count)]
    down = ", ".join(" + ".join(f"D[{i}]" for i in own) + f" >= {lost}" for own in members)

    def chance(rate):
        own = np.reshape(chances(rate), (count, size))
        return tail([1] * count, [tail([1] * size, row, lost) for row in own], need)

    return Mode(*units, f"COUNT({down}) >= {need}", measure, chance)


def both_halves(rng):
    """An AND of two votes, the second of which one unit can stand in for."""
    count, first, second = 2 * rng.randint(20, 40), rng.randint(4, 7), rng.randint(4, 7)
    units, measure, chances = _independent(rng, count)
    half, sums = count // 2, (f"SUM(D[1..{count // 2}])", f"SUM(D[{count // 2 + 1}..{count}])")

    def chance(rate):
        own, spare = chances(rate), down_chance(rate * 1e-4, 0.1 * (measure != UNRELIABILITY), measure)
        return tail([1] * half, own[:half], first) * (spare + (1 - spare) * tail([1] * half, own[half:], second))

    extra = _units("E", [1e-4], [0.1 * (measure != UNRELIABILITY)])
    down = f"{sums[0]} >= {first} AND ({sums[1]} >= {second} OR E[1] = 1)"
    return Mode(f"{units[0]}, {extra[0]}", f"{units[1]}, {extra[1]}", f"{units[2]}\n{extra[2]}", down, measure, chance)


def buffer(rng):
    """A queue that overflows, fed by sources that come on and go off."""
    count, room = rng.randint(20, 30), rng.randint(12, 20)
    rules = f"""FOR I IN [1..{count}]
      IF A[I] = 0 TRANTO A[I] = 1 BY 0.002 * (1 + 1E-7 * I);
      IF A[I] = 1 TRANTO A[I] = 0 BY 0.03;
      IF A[I] = 1 TRANTO Q = Q + 1 BY L;
    ENDFOR;
    IF Q > 0 TRANTO Q = Q - 1 BY 0.4;"""

    def chance(rate):
        def moves(s):
            on, queued = s
            switched = [((on + 1, queued), (count - on) * 0.002), ((on - 1, queued), on * 0.03)]
            return [*switched, ((on, queued + 1), on * rate), ((on, queued - 1), 0.4 * (queued > 0))]

        return absorbed((0, 0), moves, lambda s: s[1] >= room)

    return Mode(
        f"A: ARRAY[1..{count}] OF 0..1, Q: 0..{room}", f"{count} OF 0, 0", rules, f"Q >= {room}", UNRELIABILITY, chance
    )


def shared_stress(rng):
    """Two pools that both fail faster in a rare storm, and either of which is enough."""
    count, first, second, stress = rng.randint(30, 60), rng.randint(6, 9), rng.randint(7, 10), rng.choice([30, 300])
    rules = f"""IF HOT = 0 TRANTO HOT = 1 BY 1E-5; IF HOT = 1 TRANTO HOT = 0 BY 0.05;
    FOR I IN [1..{count}]
      IF A[I] = 0 TRANTO A[I] = 1 BY L * (1 + 1E-7 * I) * (1 + {stress} * HOT); IF A[I] = 1 TRANTO A[I] = 0 BY 0.1;
      IF B[I] = 0 TRANTO B[I] = 1 BY L * (1 + 1E-7 * I) * (1 + {stress} * HOT); IF B[I] = 1 TRANTO B[I] = 0 BY 0.06;
    ENDFOR;"""

    def chance(rate):
        def moves(s):
            hot, a, b = s
            own = rate * (1 + stress * hot)
            faults = [((hot, a + 1, b), (count - a) * own), ((hot, a, b + 1), (count - b) * own)]
            return [
                ((1 - hot, a, b), 0.05 if hot else 1e-5),
                *faults,
                ((hot, a - 1, b), 0.1 * a),
                ((hot, a, b - 1), 0.06 * b),
            ]

        return absorbed((0, 0, 0), moves, lambda s: s[1] >= first or s[2] >= second)

    space = f"HOT: 0..1, A: ARRAY[1..{count}] OF 0..1, B: ARRAY[1..{count}] OF 0..1"
    return Mode(
        space,
        f"0, {count} OF 0, {count} OF 0",
        rules,
        f"SUM(A) >= {first} OR SUM(B) >= {second}",
        UNRELIABILITY,
        chance,
    )


KINDS = [pool, weighted_sum, consecutive, adjacent_pairs, unlike_units, racks, both_halves, buffer, shared_stress]


def draw(kind, seed):
    rng = random.Random(f"{kind.__name__} {seed}")
    mode, wanted = kind(rng), 10 ** rng.uniform(-12, -6)
    log_rate = brentq(lambda x: math.log(max(mode.chance(math.exp(x)), 1e-300) / wanted), -35, 0, xtol=0.05)
    rate, repair = float(f"{math.exp(log_rate):.3E}"), 0.5 * (mode.measure != UNRELIABILITY)
    switch_rate = float(f"{wanted * 10 ** rng.uniform(-1, 0.5) * (repair or 1 / TIME):.3E}")
    own, switch = mode.chance(rate), down_chance(switch_rate, repair, mode.measure)
    text = f"""L = {rate:.3E}; SW = {switch_rate:.3E}; TIME = {TIME};
SPACE = (S: 0..1, {mode.space});
START = (0, {mode.start});
DEATHIF S = 1 OR ({mode.down});
IF S = 0 TRANTO S = 1 BY SW;
IF S = 1 TRANTO S = 0 BY 0.5;
{mode.rules}
"""
    return Drawn(text, mode.measure, own + switch - own * switch, switch)
