"""The exact value of a reward. Each state's rate of reward is read off its rate into the observation's stop."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exact.markov.chain import Chain, Checkpoint
from exact.markov.exploration import build_chain
from exact.markov.measures import Value
from exact.markov.transient import transient
from sysmodel import measures
from sysmodel.compile.kernel import Floats
from sysmodel.compile.program import Program
from sysmodel.errors import Location, ModelError
from sysmodel.rules.model import Cause, RuleModel
from sysmodel.rules.reachability import CAUSES, OBSERVATION_RATE, earning

_UNDERFLOW = 1e-295  # what the chance of the observation may have lost


def prepared(model: RuleModel, measure: str) -> RuleModel:
    """The model to compile. Calling the observation's stop a prune state keeps it apart from failure."""
    found = earning(model, costs=measure != measures.REWARD, mortal=measure == measures.TO_FAILURE)
    return replace(found, causes=(Cause("counted", pruned=True), *CAUSES[1:]))


def _apart(chain: Chain) -> tuple[Chain, Floats]:
    """The chain without the observation, and each state's rate of reward."""
    seen, sources = chain.targets == chain.size - 1, chain.sources()
    rows = np.append(0, np.cumsum(np.bincount(sources[~seen], minlength=chain.size)))
    rest = replace(
        chain, rows=rows, targets=chain.targets[~seen], rates=chain.rates[~seen], start=np.append(chain.start[:-1], 0.0)
    )
    return rest, np.bincount(sources[seen], chain.rates[seen], chain.size) / OBSERVATION_RATE


def solve(
    program: Program, measure: str, times: Sequence[float], checkpoint: Checkpoint, max_states: int
) -> list[Value]:
    whole, _ = build_chain(program, absorbing=True, most=max_states)
    chain, rates = _apart(whole)
    if measure in measures.TIMED:
        instant, scale = measure == measures.REWARD, rates.max() or 1.0
        found = transient(chain if instant else whole, rates / scale if instant else whole.unknown, times, checkpoint)
        errors = found.errors + _UNDERFLOW * (rates.any() and not instant)
        pairs, method = (
            (np.column_stack([found.values, errors]) * (scale if instant else 1 / OBSERVATION_RATE)).tolist(),
            found.method,
        )
    else:
        from exact.markov import long_run  # loads SciPy

        solver = long_run.steady_unavailability if measure == measures.STEADY_REWARD else long_run.mean_time_to_failure
        value, error, method = solver(chain, checkpoint, rates)
        if value == np.inf:
            raise ModelError(measures.ENDLESS_REWARD, Location(program.model.name))
        pairs = [(value + float(whole.start[-1]) / OBSERVATION_RATE * (measure == measures.TO_FAILURE), error)]
    return [Value(value, max(value - error, 0.0), value + error, method, chain.size - 2) for value, error in pairs]
