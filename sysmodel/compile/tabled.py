"""A native entry point for a Simulation: it looks its result up in a table, and calls Python only to fill a gap."""

from typing import Any

import numpy as np

from sysmodel import limits
from sysmodel.compile import jit
from sysmodel.errors import ModelError
from sysmodel.rules.model import RuleModel
from sysmodel.rules.simulations import Simulation

# A table entry holds the complement of a result's bits, so that zero, which would be a NaN, marks a gap.
_ENTRY = """
define i64 @entry(ptr %constants, ptr %state, ptr %numbers) nounwind {{
  %index0 = add i64 0, 0
{steps}
  %cell = getelementptr i64, ptr inttoptr (i64 {table} to ptr), i64 %index{count}
  %held = load atomic i64, ptr %cell monotonic, align 8
  %missing = icmp eq i64 %held, 0
  br i1 %missing, label %run, label %known
known:
  %bits = xor i64 %held, -1
  store i64 %bits, ptr %numbers
  ret i64 0
run:
  %status = call i64 inttoptr (i64 {slow} to ptr)(ptr %constants, ptr %state, ptr %numbers)
  %result = load i64, ptr %numbers
  %flipped = xor i64 %result, -1
  %fine = icmp eq i64 %status, 0
  %kept = select i1 %fine, i64 %flipped, i64 0
  store atomic i64 %kept, ptr %cell monotonic, align 8
  ret i64 %status
}}
"""
_STEP = """
  %at{i} = getelementptr i32, ptr %state, i64 {slot}
  %word{i} = load i32, ptr %at{i}
  %value{i} = sext i32 %word{i} to i64
  %digit{i} = sub i64 %value{i}, {low}
  %scaled{i} = mul i64 %index{i}, {span}
  %index{next} = add i64 %scaled{i}, %digit{i}
"""


def tabled(model: RuleModel, hook: Simulation, slow: int) -> tuple[int, Any]:
    """The entry's address, and what keeps it alive. `slow` is the address of the interpreted entry."""
    if (size := hook.configurations(model)) > limits.CONFIGURATIONS:
        message = (
            f"the variables that {hook.__name__} takes have more than {limits.CONFIGURATIONS:,} values between them"
        )
        raise ModelError(message, hint="Give it fewer, or narrow their ranges.")
    table = np.zeros(size, np.int64)
    slots = [(v, v.offset + i) for v in hook.variables(model) for i in range(v.size)]
    steps = (
        _STEP.format(i=i, next=i + 1, slot=slot, low=v.low, span=v.high - v.low + 1)
        for i, (v, slot) in enumerate(slots)
    )
    library = jit.load(
        _ENTRY.format(steps="".join(steps), table=table.ctypes.data, count=len(slots), slow=slow), ("entry",)
    )
    return library.addresses[0], (library, table)
