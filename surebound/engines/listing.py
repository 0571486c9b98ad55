"""A Markov rule model, listed state by state for the formats that hold a chain."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from exact.markov.exploration import build_chain
from exact.markov.measures import READ_AS_EXPONENTIAL, refusal
from sysmodel import limits
from sysmodel.compile.program import Program
from sysmodel.errors import ModelError, Notice
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Kind
from sysmodel.rules.model import RuleModel, Statistic
from sysmodel.writers.listing import Listing, write_matrix, write_sure
from sysmodel.writers.prism import write_prism_chain


def _listing(model: RuleModel, absorbing: bool) -> Listing:
    """Each state is labelled with how it differs from the start. If `absorbing`, all failures are one state."""
    slots = (ex.state(variable, ex.const(i)) for variable, i in model.elements())
    shown = tuple(Statistic("", ex.convert(ex.numeric(x), Kind.REAL)) for x in slots)
    program = Program(replace(model, statistics=shown))
    chain, states = build_chain(program, absorbing=absorbing, most=limits.LISTED_STATES, measured=True)
    used = np.flatnonzero(
        (np.arange(chain.size) < chain.size - 2) | np.isin(np.arange(chain.size), chain.targets) | (chain.start > 0)
    )
    numbers = dict(zip(used.tolist(), range(1, len(used) + 1), strict=True))
    lumps = {chain.size - 2: "failed", chain.size - 1: "pruned"}
    rates: dict[tuple[int, int], float] = defaultdict(float)
    for source, target, rate in zip(
        chain.sources().tolist(), chain.targets.tolist(), chain.rates.tolist(), strict=True
    ):
        rates[numbers[source], numbers[target]] += rate
    origin = model.starts[0].state
    return Listing(
        [
            lumps.get(x) or model.describe(states[x].astype(int).tolist(), origin, model.width) or "start"
            for x in numbers
        ],
        rates,
        {number: float(chain.start[x]) for x, number in numbers.items() if chain.start[x] > 0},
        [number for x, number in numbers.items() if chain.down[x]],
        [number for x, number in numbers.items() if chain.unknown[x]],
        model.time,
    )


def chain_text(model: RuleModel, format: str, absorbing: bool, exponential: bool, notices: list[Notice]) -> str:
    if (reason := refusal(model, exponential)) is not None:
        hint = "Write .ast, or add --exponential."
        raise ModelError("only a Markov model can be written as a chain", reason.where, hint)
    if model.has_recoveries:
        notices.append(READ_AS_EXPONENTIAL)
    chain = _listing(model, absorbing or format == "sure")
    if format == "prism":
        return write_prism_chain(chain, model.name)
    return write_sure(chain) if format == "sure" else write_matrix(chain)
