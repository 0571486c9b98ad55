"""Runs Storm on a PRISM model, in a process of its own."""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from launcher import measure


class Solved(NamedTuple):
    value: float
    seconds: float
    megabytes: float


def storm_value(prism: str, question: str, timeout: float, constants: str = "") -> Solved | None:
    """The value of a property. None if Storm is missing or runs out of time."""
    from common import installed  # not at the top, where it would add to the time of Storm's own process

    if not installed("stormpy"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.prism").write_text(prism)
        run = measure([sys.executable, __file__, str(Path(folder, "m.prism")), question, constants], timeout)
    return None if run.status is None else Solved(run.number(), run.seconds, run.megabytes)


def storm_unreliability(prism: str, mission: float, timeout: float) -> Solved | None:
    """The chance of reaching the label "failed" in time."""
    return storm_value(prism, f'P=? [F<={mission} "failed"]', timeout)


if __name__ == "__main__":
    import stormpy

    program = stormpy.parse_prism_program(sys.argv[1], prism_compatibility=True)
    properties = stormpy.parse_properties(sys.argv[2], program)
    if sys.argv[3]:
        program, properties = stormpy.instantiate_constants(program, sys.argv[3], properties)
    chain = stormpy.build_model(program, properties)
    result = stormpy.model_checking(chain, properties[0], only_initial_states=True)
    print(result.get_value(chain.initial_states[0]))
