"""Where one verb refuses and names others, each of those answers."""

import re

import pytest
from helpers import EXAMPLES, cli
from small_models import POOL

from surebound.engines.table import VERBS
from sysmodel import measures

MODELS = {
    "markov.ast": POOL,
    "moments.ast": POOL.replace("BY MU", "BY <1 / MU, 1 / MU>"),
    "intervals.mod": "INITIAL_PROBS(1: (.5, 1), 2: (0, .5)); 1,2 = 1E-3; 2,3 = 1E-3; 2,1 = 1; 3,4 = 1E-3; TIME = 10;",
    "ageing.toml": """format = 1
        time = 10
        components = { "a1-2" = { rate = 1e-3, repair = { fixed = 2 } } }
        gates = { top = { and = "a1-2" } }""",
    "spares.toml": """format = 1
        time = 10
        components = { "a1-2" = { weibull = { scale = 100, shape = 2 } } }
        standby = { s = { active = "a1", spares = "a2", mode = "cold" } }""",
    "cooling.toml": (EXAMPLES / "cooling.toml").read_text(),
}
QUICKLY = {"estimate": ["--seed", 1, "--rel-error", 0.1], "bounds": [], "exact": []}


def followed(verb, arguments, limits=()):
    """Follows the advice of a refusal, and returns how many pieces of it there were."""
    status, _, err = cli(verb, *arguments, *QUICKLY[verb], *limits)
    if "error:" not in err:
        return 0
    assert status in (2, 3)
    others = [other for found in re.findall(r"\b[Uu]se ([\w, ]+)", err) for other in VERBS if other in found]
    retries = [[other, *arguments, *QUICKLY[other]] for other in others]
    for option in re.findall(r"--exponential|--truncate|--measure [\w-]+", err):
        retries.append([verb, *arguments, *QUICKLY[verb], *limits, *option.split()])
    for retry in retries:
        assert "error:" not in cli(*retry)[2], f"{err} led to {retry}"
    return len(retries)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_hint_leads_to_an_answer(write, name):
    path = write(name, MODELS[name])
    asked = (*measures.PROBABILITIES, measures.MTTF)
    assert sum(followed(verb, [path, "--measure", measure]) for verb in VERBS for measure in asked) > 0


@pytest.mark.parametrize("measure", [measures.UNRELIABILITY, measures.STEADY, measures.MTTF])
def test_so_does_the_hint_at_a_limit(write, measure):
    assert followed("exact", [write("m.ast", POOL), "--measure", measure], ["--max-states", 2]) > 0
    assert (
        followed("exact", ["torus:4x4", "--link-rate", 1e-3, "--time", 1, "--measure", measure], ["--max-nodes", 16])
        > 0
    )
