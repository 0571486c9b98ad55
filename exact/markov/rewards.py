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
from sysmodel.rules.reachability import CAUSES, OBSERVATION_RATE, observed_reward

_UNDERFLOW = 1e-295  # what the chance of the observation may have lost


def prepared(model: RuleModel, measure: str) -> RuleModel:
    """The model to compile. Calling the observation's stop a prune state keeps it apart from failure."""
    found = observed_reward(model, costs=measure != measures.REWARD, mortal=measure == measures.TO_FAILURE)
    return replace(found, causes=(Cause("counted", pruned=True), *CAUSES[1:]))


def _without_observation(chain: Chain) -> tuple[Chain, Floats]:
    """The chain without the observation, and each state's rate of reward."""
    seen = chain.targets == chain.size - 1
    sources = chain.sources()
    rows = np.append(0, np.cumsum(np.bincount(sources[~seen], minlength=chain.size)))
    rest = replace(
        chain, rows=rows, targets=chain.targets[~seen], rates=chain.rates[~seen], start=np.append(chain.start[:-1], 0.0)
    )
    return rest, np.bincount(sources[seen], chain.rates[seen], chain.size) / OBSERVATION_RATE


def solve(
    program: Program, measure: str, times: Sequence[float], checkpoint: Checkpoint, max_states: int
) -> list[Value]:
    whole, _ = build_chain(program, absorbing=True, most=max_states)
    chain, rates = _without_observation(whole)
    if measure in measures.TIMED:
        if measure == measures.REWARD:
            scale = rates.max() or 1.0
            values, errors, method = transient(chain, rates / scale, times, checkpoint)
        else:
            scale = 1 / OBSERVATION_RATE
            values, errors, method = transient(whole, whole.unknown, times, checkpoint)
            if rates.any():
                errors = errors + _UNDERFLOW
        pairs = (np.column_stack([values, errors]) * scale).tolist()
    else:
        from exact.markov import long_run  # loads SciPy

        solver = long_run.steady_unavailability if measure == measures.STEADY_REWARD else long_run.mean_time_to_failure
        value, error, method = solver(chain, checkpoint, rates)
        if value == np.inf:
            raise ModelError(measures.ENDLESS_REWARD, Location(program.model.name))
        if measure == measures.TO_FAILURE:  # add the costs of immediate rules that fire at time 0
            value += float(whole.start[-1]) / OBSERVATION_RATE
        pairs = [(value, error)]
    return [Value(value, max(value - error, 0.0), value + error, method, chain.explored) for value, error in pairs]
