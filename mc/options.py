"""What a caller can ask of the sampler."""

from dataclasses import dataclass

METHODS = ("auto", "guided", "projected", "learned", "fixed-bias", "importance", "crude")
STATIC_METHODS = ("auto", "crude")  # the others follow paths, so they need a system as a rule model


@dataclass(frozen=True)
class Options:
    seed: int
    point: int = 0  # separates the streams of a model's sweep points and times
    method: str = "auto"
    rel_error: float = 0.01
    replications: int | None = None
    confidence: float = 0.95
    bias: float = 0.5
    death_check: int = 1
    target: float | None = None  # sampling may end as soon as the answer is known to be above or below this
