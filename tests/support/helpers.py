"""Reference values in high precision, and the command line as a function."""

import json
import subprocess
import sys
from pathlib import Path

import mpmath
from scipy.stats import binomtest
from typer.testing import CliRunner

import surebound
from surebound.cli.commands import app
from surebound.inputs.models import source_of
from sysmodel.rules.interpreter import Interpreter

EXAMPLES = Path(surebound.__file__).parent / "examples"
COMMAND = [sys.executable, "-m", "surebound"]


def read(model, **overrides):
    return source_of(model).models(overrides)[0]


def enumerate_chain(model):
    """The reachable states by the interpreter: their list, their stops, and (source, target, rate) triples."""
    states, stops, edges = [start.state for start in model.starts], {}, []
    for source, state in enumerate(states):
        here = Interpreter(model, state)
        stop = here.stop()
        exits = [] if stop else here.exits()
        if not exits:
            stops[source] = stop or model.causes[-1]
        for exit in filter(lambda exit: exit.rate > 0, exits):
            if (target := here.fire(exit.rule)) not in states:
                states.append(target)
            edges.append((source, states.index(target), exit.rate / (exit.mean or 1)))
    return states, stops, edges


def stop_probabilities(model, time=None):
    """{state: (cause, probability of having stopped there)}. Recoveries are read as exponential."""
    states, stops, edges = enumerate_chain(model)
    with mpmath.workdps(330 if min(rate for _, _, rate in edges) < 1e-40 else 120):
        generator = mpmath.zeros(len(states))
        for source, target, rate in edges:
            generator[source, target] += rate
            generator[source, source] -= rate
        after = mpmath.expm(generator * (time or model.time))
        chances = [sum(start.high * after[i, j] for i, start in enumerate(model.starts)) for j in range(len(states))]
    return {states[j]: (cause, float(chances[j])) for j, cause in stops.items()}


def unreliability(model, time=None):
    return sum(chance for cause, chance in stop_probabilities(model, time).values() if not cause.pruned)


def holds(interval, value):
    return interval[0] <= value <= interval[1]


def covers_enough(hits, runs, confidence=0.95):
    """False only if so few hits would be a one-in-a-thousand event at the stated confidence."""
    return binomtest(hits, runs, confidence, alternative="less").pvalue > 1e-3


def cli(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.stdout, result.stderr


def document(*arguments, status=0):
    code, out, err = cli(*arguments, "--json")
    assert code == status, err
    return json.loads(out, parse_constant=lambda token: 1 / 0)


def process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
