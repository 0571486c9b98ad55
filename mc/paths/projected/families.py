"""Which parts of a model look alike, and which can affect a condition.

Slots and rules are coloured by colour refinement (Weisfeiler and Leman): a rule's colour comes from its form and the
colours of the slots that it touches, and a slot's from the rules that touch it. Slots of one colour are a *family*, and
a projection only counts how many of them are in each state. Rates need only be of like size, so this is approximate
lumping. It shapes the importance function alone, and never the paths.
"""

import contextlib
import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mc.paths.projected.layout import CLOCK, Prepared
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, Words
from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind
from sysmodel.rules.interpreter import Evaluator
from sysmodel.rules.terms import slots, tabulated

UNRELATED = 2**30  # the depth of a slot that cannot affect a condition

_COMMUTATIVE = {"add", "mul", "and", "or", "min", "max", "eq"}
_ROUNDS = 2  # of refinement
_UNIT_SLOTS = 8  # a rule that touches more family members than this does not tie them into a unit
_WEIGHT_RATIO = 1.5  # rules that add amounts within this ratio to a sum are alike
_MANY = 8  # rules that write or read one slot
_FEW_VALUES = 16  # a slot with more is taken to be a count
_REPAIR = 10.0  # a later rule that is so many times as fast as the faults is taken to undo them


def mixed(x: Words) -> Words:
    """SplitMix64's output function, on arrays."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def words(values: Iterable[int]) -> Words:
    return np.array([value % 2**64 for value in values], np.uint64)


def summed(values: Words, groups: Ints | Longs, count: int) -> Words:
    totals = np.zeros(count, np.uint64)
    np.add.at(totals, groups, values)
    return totals


class Forms:
    """Hashes of expressions that ignore which slots they read, and the constants that are not `kept`."""

    def __init__(self, prepared: Prepared, kept: Sequence[Kind]) -> None:
        self._kept, self._model = kept, prepared.model
        self._forms: dict[Expr, int] = {}
        self._roles: dict[Expr, dict[int, int]] = {}

    def form(self, x: Expr) -> int:
        if x not in self._forms:
            if not x.stateful:
                value = tabulated(x, {}, self._model.parameters)[0] if x.kind in self._kept else 0.0
                self._forms[x] = zlib.crc32(repr(value).encode())
            else:
                args = [] if x.op == "state" and x.args[0].constant else list(map(self.form, x.args))
                name = x.data if x.op == "hook" else ""
                entries = x.data.values if x.op == "lookup" and x.kind in self._kept else ()
                own = zlib.crc32(f"{x.op} {name} {entries}".encode())
                self._forms[x] = hash((own, *(sorted(args) if x.op in _COMMUTATIVE else args)))
        return self._forms[x]

    def roles(self, x: Expr) -> dict[int, int]:
        """For each slot that an expression reads, a hash of where it does so."""
        if not x.stateful:
            return {}
        if x not in self._roles:
            found: dict[int, int] = defaultdict(int)
            if x.op == "hook":
                found |= {slot: variable.offset for slot, (variable, _) in enumerate(self._model.elements())}
            elif x.op == "state":
                found |= dict.fromkeys(slots(x.data, x.args[0]), 1)
            form = self.form(x)
            for i, arg in enumerate(x.args):
                place = 0 if x.op in _COMMUTATIVE else i
                for slot, role in self.roles(arg).items():
                    found[slot] += hash((form, place, role))
            self._roles[x] = found
        return self._roles[x]

    def roles_in(self, roots: Iterable[tuple[int, Expr]]) -> dict[int, int]:
        found: dict[int, int] = defaultdict(int)
        for place, root in roots:
            for slot, role in self.roles(root).items():
                found[slot] += hash((place, role))
        return found


class Likeness(NamedTuple):
    """When two rules count as alike.

    Units that are still as they started differ only in their share of the total rate, so the rules that are enabled at
    the start can differ by more than the others.
    """

    strict: bool  # whether their whole numbers must be the same
    first: float  # the greatest ratio of their rates, if they are enabled at the start
    later: float  # and if not


class Colouring(NamedTuple):
    slots: Words
    rules: Words
    units: Ints  # for each slot, the first slot of the unit that it belongs to
    # Each touch of a slot by a rule:
    touching: Ints
    touched: Ints
    roles: Words


def _binned(sizes: Floats, forms: Words, ratios: Floats) -> Words:
    """Among rules of one form, a number for each run of log sizes that spans no more than their ratio."""
    bins = np.zeros(len(sizes), np.uint64)
    form = None
    first = 0.0
    number = 0
    for rule in np.lexsort([sizes, forms]).tolist():
        if forms[rule] != form or sizes[rule] > first + math.log(ratios[rule]):
            form, first, number = forms[rule], sizes[rule], number + 1
        bins[rule] = number
    return bins


def _units(colours: Words, touching: Ints, touched: Ints) -> Ints:
    """Members of families that a rule touches together, like the condition and the role of one component."""
    _, family, sizes = np.unique(colours, return_inverse=True, return_counts=True)
    member = sizes[family][touched] > 1
    tying = member & (np.bincount(touching, member)[touching] <= _UNIT_SLOTS)
    rules = touching[tying]
    places = touched[tying]
    units = np.arange(len(colours), dtype=np.int32)
    while True:
        least = np.full(touching.max(initial=0) + 1, len(colours), np.int32)
        np.minimum.at(least, rules, units[places])
        if (least[rules] == units[places]).all():
            return units
        np.minimum.at(units, places, least[rules])
        units = units[units]


class Families:
    """Reads the model once. Gives its colourings, and what each slot depends on."""

    def __init__(self, prepared: Prepared) -> None:
        self._prepared, model, terms = prepared, prepared.model, prepared.terms
        self._forms = {True: Forms(prepared, (Kind.BOOL, Kind.INT)), False: Forms(prepared, (Kind.BOOL,))}
        self._condition_forms = Forms(prepared, tuple(Kind))
        self._colourings: dict[Likeness, Colouring] = {}
        self._at_start = Evaluator(model.parameters, model.starts[0].state)
        self._log_sizes: dict[Expr, float] = {}
        self.log_sizes = np.array([sum(map(self._log_size, rule.numbers[:2])) for rule in model.rules])
        self._first = np.array([self._enabled_at_start(rule.guard) for rule in model.rules])
        self._drivers: list[set[int]] = [set() for _ in range(model.width)]
        steps: list[list[float]] = [[] for _ in range(model.width)]
        self._log_steps = np.zeros(len(model.rules))
        for r, rule in enumerate(model.rules):
            read = terms.reads_of([rule.guard, *rule.numbers])
            for slot in prepared.writes[r] if rule.effect else ():
                self._drivers[slot].update(range(model.width))
            for own in rule.assignments:
                for slot in slots(own.variable, own.at):
                    self._drivers[slot] |= read | terms.reads_of([own.at, own.value])
                    if step := self._step(own.value, slot):
                        steps[slot].append(step)
                        self._log_steps[r] += math.log(step)
        self.quanta = np.array([max(int(np.median(own) / 2), 1) if own else 1 for own in steps], np.int32)

    def _enabled_at_start(self, guard: Expr) -> bool:
        with contextlib.suppress(ModelError):
            return not guard.hooked and bool(self._at_start(guard))
        return False

    def _step(self, value: Expr, slot: int) -> float:
        """For `X = X + something`, about how large that something is."""
        if value.op != "add" or not any(
            x.op == "state" and self._prepared.terms.reads(x) == {slot} for x in value.args
        ):
            return 0.0
        others = [x for x in value.args if x.op != "state" or self._prepared.terms.reads(x) != {slot}]
        return min(max((max(-x.low, x.high) for x in others), default=0.0), 1e9)

    def _log_size(self, x: Expr) -> float:
        """The log of the product of a rate's real constants."""
        if x not in self._log_sizes:
            if x.stateful:
                entries = (
                    [abs(v) for v in x.data.values if abs(v) > 0] if x.op == "lookup" and x.kind is Kind.REAL else []
                )
                self._log_sizes[x] = sum(map(self._log_size, x.args)) + float(np.log(entries or [1.0]).mean())
            else:
                value = abs(tabulated(x, {}, self._prepared.model.parameters)[0]) if x.kind is Kind.REAL else 1.0
                self._log_sizes[x] = math.log(value) if value > 0 else -1e4
        return self._log_sizes[x]

    def colouring(self, likeness: Likeness) -> Colouring:
        if likeness not in self._colourings:
            self._colourings[likeness] = self._refined(likeness)
        return self._colourings[likeness]

    def _refined(self, likeness: Likeness) -> Colouring:
        prepared, forms = self._prepared, self._forms[likeness.strict]
        model = prepared.model
        shapes = []
        touches = list[tuple[int, int, int]]()
        for r, rule in enumerate(model.rules):
            roots = [rule.guard, *rule.numbers, *([rule.effect] if rule.effect else [])]
            roles = forms.roles_in([*enumerate(roots), *((-3, x) for a in rule.assignments for x in (a.at, a.value))])
            for own in rule.assignments:
                for slot in slots(own.variable, own.at):
                    roles[slot] += hash((-4, forms.form(own.value)))
            touches += [(r, slot, role) for slot, role in roles.items()]
            law = zlib.crc32(delay.kind.encode()) if (delay := prepared.delays[r]) else 0
            shapes.append(hash((int(prepared.kinds[r]), law, *map(forms.form, roots))))
        touching, touched = (np.array([touch[i] for touch in touches], np.int32) for i in (0, 1))
        role_words, shape_words = words(touch[2] for touch in touches), words(shapes)
        if likeness.first != likeness.later:
            shape_words += self._first.astype(np.uint64)
        ratios = np.where(self._first, likeness.first, likeness.later)
        rules = mixed(shape_words + _binned(self.log_sizes, shape_words, ratios))
        colours = mixed(words(hash((variable.low, variable.high)) for variable, _ in model.elements()))
        for _ in range(_ROUNDS):
            rules = mixed(rules + summed(mixed(role_words + colours[touched]), touching, len(rules)))
            colours = mixed(colours + summed(mixed(role_words + rules[touching]), touched, len(colours)))
        rules = mixed(rules + _binned(self._log_steps, rules, np.full(len(rules), _WEIGHT_RATIO)))
        return Colouring(colours, rules, _units(colours, touching, touched), touching, touched, role_words)

    @cached_property
    def fallible(self) -> Flags:
        """The slots that a first fault can change, but for counts, which have many values or many rules."""
        prepared = self._prepared
        firsts = np.flatnonzero(self._first & (prepared.kinds <= CLOCK))
        writers = np.bincount(
            [slot for rule in firsts for slot in prepared.writes[rule]], minlength=prepared.model.width
        )
        few = [variable.high - variable.low < _FEW_VALUES for variable, _ in prepared.source.elements()]
        found: Flags = (writers > 0) & (writers < _MANY) & np.pad(few, (0, len(writers) - len(few)))
        return found

    @cached_property
    def stresses(self) -> list[int]:
        """The fallible slots that the rates of many rules depend on, the most widely read first."""
        prepared = self._prepared
        timed = (rule for rule, kind in zip(prepared.model.rules, prepared.kinds, strict=True) if kind <= CLOCK)
        readers = Counter(slot for rule in timed for slot in prepared.terms.reads_of([rule.guard, rule.rate]))
        ranked = (slot for slot, count in readers.most_common() if count >= max(_MANY, len(prepared.kinds) / 8))
        return [slot for slot in ranked if self.fallible[slot]]

    def step_chances(self, mission: float) -> Floats:
        """For each slot, a rough chance of its being changed: its rate of faults, times the mission or a repair."""
        prepared = self._prepared
        faults, later = np.zeros((2, prepared.model.width))
        slowest = np.full(prepared.model.width, np.inf)
        rates = np.exp(self.log_sizes.clip(-690, 690))
        for rule in np.flatnonzero(prepared.kinds <= CLOCK):
            changed = prepared.writes[rule]
            slowest[changed] = np.minimum(slowest[changed], rates[rule])
            if self._first[rule]:
                faults[changed] += rates[rule]
            else:
                later[changed] = np.maximum(later[changed], rates[rule])
        faults = np.where(faults > 0, faults, slowest)
        lasting = np.where(later > _REPAIR * faults, np.minimum(mission, 1 / np.maximum(later, 1e-300)), mission)
        chances: Floats = np.minimum(faults * lasting, 1.0)
        return chances

    def roles(self, roots: Sequence[Expr], strict: bool) -> Words:
        """For each slot, a hash of its place in some conditions, or 0."""
        forms = self._condition_forms if strict else self._forms[False]
        found = np.zeros(self._prepared.model.width, np.uint64)
        roles = forms.roles_in((0, root) for root in roots)
        found[list(roles)] = words(roles.values())
        return found

    def depths(self, roots: Sequence[Expr]) -> Ints:
        """The cone of influence: 0 for a slot that the roots read, 1 for one that drives those, and so on."""
        prepared = self._prepared
        found = np.full(prepared.model.width, UNRELATED, np.int32)
        depth = 0
        layer = set(prepared.terms.reads_of(roots))
        layer |= {prepared.gauges[x] for x in (ex.walk(roots) if prepared.gauges else ()) if x in prepared.gauges}
        seen = set(layer)
        while layer:
            found[list(layer)] = depth
            layer = set().union(*(self._drivers[slot] for slot in layer)) - seen
            seen, depth = seen | layer, depth + 1
        return found
