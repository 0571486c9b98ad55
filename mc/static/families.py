"""Sorts failures into families, and gives each a product measure that also makes the failures like them likely.

The families are a mixture of Bernoulli products, fitted by expectation-maximisation.
"""

import numpy as np

from mc.static import states
from mc.static.cuts import Found
from mc.static.states import States
from sysmodel.compile.kernel import Floats

_FAMILIES = 48
_EXAMPLES = 20_000  # cuts that they are fitted to
_ROUNDS = 25  # of expectation-maximisation
_MOST_CELLS = 2_000_000  # components times families
_PRIOR = 5  # examples' worth of the overall frequencies that each family is given


def _frequencies(examples: States, weights: Floats, components: int) -> Floats:
    each = np.repeat(weights / weights.sum(), np.diff(examples.starts))
    return np.bincount(examples.members, each, components).astype(float)


def fit(examples: States, components: int, count: int) -> tuple[Floats, Floats]:
    """Each family's share, and (components, families) chances of being flipped. The first examples are the seeds."""
    from scipy.sparse import csr_array

    size = states.count(examples)
    count = max(min(count, _MOST_CELLS // components), 1)
    matrix = csr_array((np.ones(len(examples.members)), examples.members, examples.starts), shape=(size, components))
    overall = _frequencies(examples, np.ones(size), components)[:, None] * 0.99 + 1e-9
    shares = np.ones(count)
    chances = (matrix[:count].toarray().T + overall) / 2
    for _ in range(_ROUNDS):
        logs = matrix @ np.log(chances / (1 - chances)) + np.log1p(-chances).sum(axis=0) + np.log(shares)
        belongs = np.exp(logs - logs.max(axis=1, keepdims=True))
        belongs /= belongs.sum(axis=1, keepdims=True)
        shares = belongs.sum(axis=0) + _PRIOR
        chances = (matrix.T @ belongs + _PRIOR * overall) / shares
    return shares / shares.sum(), chances


def of_cuts(found: Found, natural: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Where the search had stalled there is one family. Otherwise they are fitted under flattened weights, since the
    cuts still unknown are like the lighter ones."""
    weights = np.exp((found.logs - found.logs[0]) * (1.0 if found.stalled else 0.5))
    if found.stalled:
        shares = np.ones(1)
        in_cut = _frequencies(found.cuts, weights, len(natural))[:, None]
    else:
        weights[: found.kept] *= 0.2
        chosen = random.choice(len(weights), _EXAMPLES, p=weights / weights.sum())
        shares, in_cut = fit(states.select(found.cuts, chosen), len(natural), _FAMILIES)
    roots = np.sqrt(natural)  # any component may stand in for a member
    in_cut = np.minimum(in_cut + (0.3 * roots / roots.sum())[:, None], 1.0) * (natural > 0)[:, None]
    return shares, natural[:, None] + in_cut * (1 - natural[:, None]) * 0.99


def of_failures(examples: States, natural: Floats, count: int) -> Floats:
    """A chance stays natural unless the examples set it three standard errors apart from that."""
    shares, chances = fit(examples, len(natural), count)
    usual = natural[:, None]
    apart = (chances - usual) ** 2 * shares * states.count(examples) > 9 * usual * (1 - usual)
    return np.where(apart, np.maximum(chances, usual / 20), usual) * (usual > 0)
