"""Exact measures of a Markov rule model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from exact.markov.chain import Checkpoint
from exact.markov.exploration import build_chain
from exact.markov.transient import transient
from sysmodel import limits
from sysmodel.compile.program import Program
from sysmodel.errors import Location, ModelError, notice
from sysmodel.measures import MTTF, TIMED, UNRELIABILITY
from sysmodel.rules.model import RuleModel, Timing

READ_AS_EXPONENTIAL = notice(
    "assumed-law", "each recovery <mean, deviation, p> is read as the exponential rate p / mean"
)


@dataclass(frozen=True)
class Value:
    """The true value lies in low..high. They differ from `value` by rounding, and by any states left unknown."""

    value: float
    low: float
    high: float
    method: str
    size: int
    unknown: float = 0.0

    @property
    def error_bound(self) -> float:
        return max(self.high - self.value, self.value - self.low) if self.high > self.low else 0.0


def refusal(model: RuleModel, exponential: bool = False) -> ModelError | None:
    """Why a model has no exact value, if it has none."""
    if any(start.low != start.high for start in model.starts):
        return ModelError("with intervals in INITIAL_PROBS there is no exact value", Location(model.name))
    if model.has_clocks and not exponential:
        name = next(rule.name for rule in model.rules if rule.delay)
        hint = "--exponential gives each law the exponential with its mean."
        return ModelError(
            f"there is no exact value, since the time until {name} is not exponential or Erlang",
            Location(model.name),
            hint,
        )
    if model.has_recoveries and not exponential:
        where = next(rule.where for rule in model.rules if rule.timing is Timing.RECOVERY) or Location(model.name)
        hint = "--exponential reads <mean, deviation, p> as the rate p / mean."
        return ModelError("a recovery known only by its moments has no exact value", where, hint)
    return None


def solve(
    program: Program,
    measure: str,
    times: Sequence[float],
    checkpoint: Checkpoint,
    *,
    max_states: int = limits.CHAIN_STATES,
    truncate: bool = False,
) -> list[Value]:
    """One value for each time, or a single one for a measure that has no time. Recoveries are read as exponential."""
    if truncate and measure not in TIMED:
        raise ModelError(f"a truncated chain says nothing of {measure}")
    absorbing = measure in (UNRELIABILITY, MTTF)
    chain, _ = build_chain(program, absorbing=absorbing, most=max_states, truncate_for=max(times) if truncate else None)
    checkpoint()
    size = chain.explored
    if measure not in TIMED:
        from exact.markov import long_run  # loads SciPy

        if chain.unknown.any():
            raise ModelError(f"with prune states, {measure} is not defined", Location(program.model.name))
        solver = long_run.mean_time_to_failure if absorbing else long_run.steady_unavailability
        value, error, method = solver(chain, checkpoint)
        return [Value(value, value - error, value + error, method, size)]
    found = transient(chain, chain.down, times, checkpoint)
    values = [
        Value(min(float(v), 1.0), max(float(v - e), 0.0), min(float(v + e), 1.0), found.method, size)
        for v, e in zip(found.values, found.errors, strict=True)
    ]
    if chain.unknown.any():
        rest = transient(chain, chain.unknown, times, checkpoint)
        masses = map(float, rest.values + rest.errors)
        values = [
            replace(v, high=min(v.high + mass, 1.0), unknown=mass) for v, mass in zip(values, masses, strict=True)
        ]
    return values
