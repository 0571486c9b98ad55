"""`bounds` on a large ASSIST model, and `exact` beside Storm.

    python benchmarks/deterministic.py [MODEL.ast]

Storm's rows need `pip install stormpy`.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from common import EXAMPLES, SCRATCH, command, show, sized
from storm import storm_unreliability

POOLS = sized(6, 2)  # each of ten live levels: a million states
ASSIST = f"""
    SPACE = (DOWN: ARRAY[1..{POOLS}] OF 0..10); START = ({POOLS} OF 0); TIME = 10; DEATHIF MAX(DOWN) = 10;
    FOR I IN [1..{POOLS}]
      TRANTO DOWN[I]++ BY (10 - DOWN[I]) * I * 1E-3;
      IF DOWN[I] > 0 TRANTO DOWN[I]-- BY 0.5;
    ENDFOR;
"""
PRISM = "\n".join(
    [
        "ctmc",
        f"formula failed = max({', '.join(f'd{i}' for i in range(1, POOLS + 1))}) = 10;",
        *(
            f"module m{i} d{i}: [0..10]; [] d{i} < 10 -> (10 - d{i}) * {i} * 1e-3: (d{i}' = d{i} + 1);"
            f" [] d{i} > 0 -> 0.5: (d{i}' = d{i} - 1); endmodule"
            for i in range(1, POOLS + 1)
        ),
        'label "failed" = failed;',
    ]
)


def exact(folder: Path) -> Iterator[tuple[object, ...]]:
    (folder / "pools.ast").write_text(ASSIST)
    ours = min(command("exact", folder / "pools.ast") for _ in range(sized(2, 1)))
    yield "surebound", f"{ours.results[0]['value']:.8e}", ours.seconds, round(ours.megabytes)
    if (theirs := storm_unreliability(PRISM, 10, 300)) is not None:
        yield "Storm", f"{theirs.value:.8e}", theirs.seconds, round(theirs.megabytes)


def bounds(model: str) -> Iterator[tuple[object, ...]]:
    best = min(command("bounds", model) for _ in range(sized(5, 1)))
    result = best.results[0]
    yield f"{result['lower']:.5e} to {result['upper']:.5e}", best.seconds, result["seconds"], round(best.megabytes)


if __name__ == "__main__":
    for model in sized(sys.argv[1:2], [str(EXAMPLES / "triad.ast")]):
        show(["bounds", "seconds, whole command", "seconds, solving", "MB"], bounds(model))
    show([f"{10**POOLS:,} states", "unreliability", "seconds, whole process", "MB"], exact(SCRATCH))
