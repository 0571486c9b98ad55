"""Program: a RuleModel, compiled and ready for kernels."""

import time
import weakref
from bisect import bisect_left, bisect_right

import numpy as np

from sysmodel import limits
from sysmodel.compile import jit
from sysmodel.compile.kernel import Longs
from sysmodel.compile.llvm_expressions import CANCEL, CONTEXT_WORDS, FAULT, HOOK_CALLS, HOOK_RUNNING, INTEGERS, REALS
from sysmodel.compile.llvm_model import ENTRY_POINTS, translate
from sysmodel.compile.machine import BAD_TRIM, ENDLESS_PATH, NO_FAULT, Machine
from sysmodel.errors import LimitError, Location, ModelError, Notice
from sysmodel.rules.interpreter import replay
from sysmodel.rules.model import RuleModel, Timing
from sysmodel.rules.simulations import SIMULATED, Simulation

_CACHE_LINE = 128


def private(count: int, dtype: type) -> np.ndarray:
    """A zeroed array for one thread, which shares no cache line with another's."""
    margin = _CACHE_LINE // np.dtype(dtype).itemsize
    return np.zeros(count + 2 * margin, dtype)[margin : margin + count]


class Program:
    def __init__(self, model: RuleModel, optimise: bool = True) -> None:
        """Code that is not optimised is ready sooner, which suits a model with few states."""
        if clock := next((rule for rule in model.rules if rule.delay), None):
            message = f"this needs exponential laws, but the time until {clock.name} has another"
            raise ModelError(message, clock.where or Location(model.name), "Use estimate, with --method auto or crude.")
        text, data, self.rules, groups, bits, self.readers = translate(model)
        self.rule_bits = [
            bit for group, bit in zip(groups, bits, strict=True) for _ in group
        ]  # in masks of stale rules
        self.model = model
        self._library = jit.load(text, ENTRY_POINTS, optimise)
        self._reals, self._integers = np.array(data.reals, np.float64), np.array(data.integers, np.int64)
        self._groups = np.array([*(group.start for group in groups), len(self.rules)], np.int64)
        timings = [rule.timing for rule in self.rules]
        self._slow_rules, self._exponential_rules = (bisect_right(timings, t) for t in (Timing.SLOW, Timing.FAST))
        self._pruned = np.array([cause.pruned for cause in model.causes])
        self._priorities = np.array([rule.priority for rule in self.rules], np.int32)
        self._priorities = self._priorities[: None if self._priorities.any() else 0]
        # Programs with one identity behave alike, if they have no hooks.
        self.identity = (text, *data.reals, *data.integers, model.starts, *(rule.priority for rule in self.rules))
        self._hook_names = {place + 1: use.name for use, place in data.hooks.items()}
        self._owners: list[object] = []
        self._contexts: weakref.WeakValueDictionary[int, Longs] = weakref.WeakValueDictionary()
        self._last_calls: dict[int, tuple[int, float]] = {}
        self.notices: list[Notice] = []
        if data.hooks:
            from sysmodel.compile.hooks import entry_point  # loads Numba's compiler

            for use, place in data.hooks.items():
                self._integers[place], owner, notice = entry_point(model, use)
                self._owners.append(owner)
                self.notices += [notice] if notice else []

    def __reduce__(self) -> tuple[type, tuple[RuleModel]]:
        """Native code cannot travel, so another process compiles the model for itself."""
        return Program, (self.model,)

    @property
    def interpreted(self) -> bool:
        """Whether some hook runs in Python, holding the GIL."""
        return any(notice.code != SIMULATED for notice in self.notices)

    def machine(self) -> Machine:
        """A new handle, for one thread."""
        context = private(CONTEXT_WORDS, np.int64)
        context[INTEGERS], context[REALS] = self._integers.ctypes.data, self._reals.ctypes.data
        self._contexts[id(context)] = context
        return Machine(
            context,
            np.zeros(self.model.width, np.int32),
            private(3 * len(self.rules) + len(self._groups), np.float64),
            self._groups,
            self._pruned,
            self._priorities,
            bisect_left(self._groups, self._slow_rules),
            bisect_left(self._groups, self._exponential_rules),
            self._slow_rules,
            self._exponential_rules,
            len(self.rules),
            *self._library.addresses,
        )

    def cancel(self) -> None:
        """Ask every kernel that is running on this program to return."""
        for context in list(self._contexts.values()):
            context[CANCEL] = 1

    def check(self, machine: Machine, past_stops: bool = False, source: RuleModel | None = None) -> None:
        """Raise the error that stopped a kernel, if one did, in terms of the `source` that the model was made from."""
        if machine.context[FAULT] == NO_FAULT:
            return
        source = source or self.model
        state, where = machine.witness[: source.width].tolist(), Location(source.name)
        place = f"in state {source.describe(state)}."
        if machine.context[FAULT] == ENDLESS_PATH:
            message = f"a path took {limits.PATH_STEPS:,} steps without ending: the model loops endlessly"
            raise LimitError(message, where, f"It was last {place} Look for fast transitions that undo each other.")
        if machine.context[FAULT] == BAD_TRIM:
            message = "the trimming hooks are wrong: failure is nearer, or faults are faster, than they say"
            raise ModelError(message, where, place)
        try:
            replay(source, state, past_stops)
        except ModelError as error:
            error.locate(where)
            raise
        hint = f"{place} A hook must depend on its arguments alone, and keep its integers within 64 bits."
        raise ModelError("the compiled model failed where the interpreter does not", where, hint)

    def check_progress(self) -> None:
        """Raise if a hook has been running for too long. Compiled code cannot be interrupted, only abandoned."""
        now = time.monotonic()
        for key, context in list(self._contexts.items()):
            calls, since = self._last_calls.get(key, (-1, now))
            running = int(context[HOOK_RUNNING])
            if calls != context[HOOK_CALLS] or not running:
                self._last_calls[key] = (int(context[HOOK_CALLS]), now)
            elif now - since > limits.hook_seconds() and not isinstance(
                self.model.hooks[self._hook_names[running]], Simulation
            ):
                message = f"hook {self._hook_names[running]} has not returned after {limits.hook_seconds():g} s"
                hint = "Look for an endless loop. If it is only slow, raise SUREBOUND_HOOK_SECONDS."
                raise ModelError(message, Location(self.model.name), hint)
