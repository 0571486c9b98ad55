"""How a kernel calls a compiled model.

Kernels are generic: they reach the model through addresses, so they compile once for all models.
When a call fails, the state is kept as a witness, the fault flag is raised and the kernel returns.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, inline, intrinsic
from sysmodel.compile.llvm_expressions import CANCEL, FAULT, PREEMPTED
from sysmodel.compile.llvm_model import ALIVE, FAULTY
from sysmodel.limits import PROBABILITY_TOLERANCE

__all__ = ["ALIVE", "FAULTY"]

EVERY_RULE = -1
NO_FAULT, BAD_STATE, ENDLESS_PATH, BAD_TRIM = 0, 1, 2, 3


class Machine(NamedTuple):
    """One thread's handle on a compiled model. Rules are numbered slow first, then fast, then recoveries."""

    context: Longs
    witness: Ints  # (width,)
    rates: Floats  # each rule's rate or probability; then means; then deviations; then each group's sum of rates
    groups: Longs  # each group's first rule, then the number of rules
    pruned: Flags  # (causes,); the last cause is a dead end
    priorities: Ints  # (rules,), or empty if no rule is immediate
    slow_groups: int
    exponential_groups: int
    slow_rules: int
    exponential_rules: int
    rules: int
    evaluate_at: int
    fire_at: int
    classify_at: int
    measure_at: int
    watch_at: int
    importance_at: int
    trim_at: int


@intrinsic
def _call(_: Any, address: Any, context: Any, state: Any, argument: Any, out: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            target.make_array(kind)(target, builder, arg).data if isinstance(kind, types.Array) else arg
            for kind, arg in zip(signature.args[1:], args[1:], strict=True)
        ]
        function = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.int64(types.int64, context, state, types.int64, out), generate


@inline
def copy(source: Ints, target: Ints) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def record_fault(machine: Machine, state: Ints, fault: int) -> None:
    """Record a fault, and the state in which it was met."""
    copy(state, machine.witness)
    machine.context[FAULT] = fault


@inline
def clear_fault(machine: Machine) -> None:
    """Clear a recorded fault."""
    machine.context[FAULT] = NO_FAULT


@inline
def faulted(machine: Machine) -> bool:
    return bool(machine.context[FAULT] != NO_FAULT)


@inline
def halted(machine: Machine) -> bool:
    """Whether to return at once, on a fault or because the caller has cancelled the work."""
    return bool((machine.context[FAULT] | machine.context[CANCEL]) != 0)


@inline
def _checked(machine: Machine, address: int, state: Ints, argument: int, out: Any) -> int:
    result: int = _call(address, machine.context, state, argument, out)
    if result == FAULTY:
        record_fault(machine, state, BAD_STATE)
    return result


@inline
def enabled(machine: Machine, rule: int) -> bool:
    """A disabled rule has the rate -0.0, which adds like zero but differs from an enabled rule's 0.0."""
    return math.copysign(1.0, machine.rates[rule]) > 0


@inline
def group_rate(machine: Machine, group: int) -> float:
    rate: float = machine.rates[np.uint64(3 * machine.rules + group)]
    return rate


@inline
def dead_end(machine: Machine) -> bool:
    for rule in range(machine.rules):  # noqa: SIM110
        if enabled(machine, rule):
            return False
    return True


@inline
def recovery_moments(machine: Machine, rule: int) -> tuple[float, float]:
    """A recovery's mean and mean square."""
    mean, deviation = machine.rates[machine.rules + rule], machine.rates[2 * machine.rules + rule]
    return mean, mean * mean + deviation * deviation


@inline
def _race_is_possible(machine: Machine) -> bool:
    """The compiled form of `interpreter.check_race`."""
    present, total, first, second, fast = False, 0.0, 0.0, 0.0, 0.0
    for rule in range(machine.exponential_rules, machine.rules):
        if enabled(machine, rule):
            mean, square = recovery_moments(machine, rule)
            share = machine.rates[rule]
            present = True
            total += share
            first += share * mean
            second += share * square
    if not present:
        return True
    for rule in range(machine.slow_rules, machine.exponential_rules):
        fast += machine.rates[rule]
    if fast == 0:
        return abs(total - 1) <= PROBABILITY_TOLERANCE
    holding = (1 - total) / fast
    mean = (1 - total - fast * first) / fast**2 / holding
    return total < 1 and mean > 0 and (2 * mean - second / holding) / fast >= mean**2 * (1 - PROBABILITY_TOLERANCE)


@inline
def _preempt(machine: Machine) -> None:
    """Disable every rule that an immediate one outranks."""
    top = 0
    for rule in range(machine.slow_rules, machine.exponential_rules):
        top = max(top, machine.priorities[rule] if machine.rates[rule] > 0 else 0)
    machine.context[PREEMPTED] = top
    for group in range(len(machine.groups) - 1 if top > 0 else 0):
        total = 0.0
        for rule in range(machine.groups[group], machine.groups[group + 1]):
            machine.rates[rule] = machine.rates[rule] if machine.priorities[rule] == top else -0.0
            total += machine.rates[rule]
        machine.rates[3 * machine.rules + group] = total


@inline
def vanishing(machine: Machine) -> bool:
    """Whether the state that was last evaluated is left by an immediate rule."""
    return bool(machine.context[PREEMPTED] > 0)


@inline
def evaluate(machine: Machine, state: Ints, stale: int) -> bool:
    """Bring `machine.rates` up to date. `stale` is EVERY_RULE, or what `fire` returned on the way here."""
    wanted = EVERY_RULE if vanishing(machine) else stale  # preemption has overwritten the other rules' rates
    if _checked(machine, machine.evaluate_at, state, wanted, machine.rates) == FAULTY:
        return False
    if len(machine.priorities) > 0:
        _preempt(machine)
    if machine.exponential_rules < machine.rules and not _race_is_possible(machine):
        record_fault(machine, state, BAD_STATE)
        return False
    return True


@inline
def fire(machine: Machine, state: Ints, rule: int, successor: Ints) -> int:
    """Build a rule's successor. Returns FAULTY, or a mask of the rules whose rates may differ there."""
    return _checked(machine, machine.fire_at, state, rule, successor)


@inline
def classify(machine: Machine, state: Ints) -> int:
    """The cause that stops the model in this state, or ALIVE, or FAULTY. Dead ends show only in `evaluate`."""
    return _checked(machine, machine.classify_at, state, 0, state)


@inline
def measure(machine: Machine, state: Ints, values: Floats) -> bool:
    return _checked(machine, machine.measure_at, state, 0, values) != FAULTY


@inline
def watch(machine: Machine, state: Ints, values: Floats) -> bool:
    return _checked(machine, machine.watch_at, state, 0, values) != FAULTY


@inline
def importance(machine: Machine, state: Ints, value: Floats) -> bool:
    if _checked(machine, machine.importance_at, state, 0, value) != FAULTY and value[0] < 0:
        record_fault(machine, state, BAD_STATE)
    return not faulted(machine)


@inline
def trim(machine: Machine, state: Ints, values: Floats) -> bool:
    return _checked(machine, machine.trim_at, state, 0, values) != FAULTY
