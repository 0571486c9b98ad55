"""Delay: the law of a time that is not exponential, with its numbers fixed."""

import math
from dataclasses import dataclass
from itertools import pairwise

WEIBULL, LOGNORMAL, ERLANG, CONSTANT, HISTOGRAM = KINDS = ("weibull", "lognormal", "erlang", "constant", "histogram")
_LARGEST_EXPONENT = 300  # keeps a heavy-tailed law's mean finite


@dataclass(frozen=True, slots=True)
class Delay:
    """The numbers are (scale, shape, shift), (mu, sigma), (phases, rate), (time,) or (start, end, weight, end, ...)."""

    kind: str
    numbers: tuple[float, ...]

    @property
    def mean(self) -> float:
        numbers = self.numbers
        if self.kind == WEIBULL:
            scale, shape, shift = numbers
            return shift + scale * math.exp(min(math.lgamma(1 + 1 / shape), _LARGEST_EXPONENT))
        if self.kind == LOGNORMAL:
            mu, sigma = numbers
            return math.exp(min(mu + sigma**2 / 2, _LARGEST_EXPONENT))
        if self.kind == HISTOGRAM:
            weights = numbers[2::2]
            bins = zip(pairwise([numbers[0], *numbers[1::2]]), weights, strict=True)
            return sum(weight * (a + b) / 2 for (a, b), weight in bins) / sum(weights)
        return numbers[0] / numbers[1] if self.kind == ERLANG else numbers[0]
