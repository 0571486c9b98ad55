"""Regular topologies, named as in `ring:12`, `meshed-ring:12`, `mesh:4x5`, `torus:4x4x4` and `hypercube:6`."""

import itertools
import math
import re

from sysmodel import limits
from sysmodel.errors import ModelError

SPEC = re.compile(r"(ring|meshed-ring|mesh|torus|hypercube):(.*)", re.IGNORECASE)
_MOST_DIMENSIONS = 64  # far past the limit on components, but cheap to count
_FEWEST = {"ring": 3, "meshed-ring": 5, "mesh": 1, "torus": 3, "hypercube": 1}


def topology(spec: str) -> tuple[dict[str, tuple[float, float]], list[tuple[str, str]]]:
    """Where to draw each node, and the links. Nodes are numbered from 0, with the last dimension running fastest."""
    found = SPEC.fullmatch(spec.strip())
    if found is None or not re.fullmatch(r"\d{1,7}(x\d{1,7})*", found[2]):
        raise ModelError(
            f"{spec!r} is no topology", hint="Write ring:12, meshed-ring:12, mesh:4x5, torus:4x4 or hypercube:6."
        )
    kind = found[1].lower()
    sides = [int(side) for side in found[2].split("x")]
    if min(sides) < _FEWEST[kind] or (len(sides) > 1 and kind not in ("mesh", "torus")):
        raise ModelError(
            f"{spec}: {'each side' if kind in ('mesh', 'torus') else 'its one size'} must be {_FEWEST[kind]} or more"
        )
    sides = [2] * min(sides[0], _MOST_DIMENSIONS) if kind == "hypercube" else sides
    if (size := math.prod(sides)) * (len(sides) + 2) > limits.COMPONENTS:
        raise ModelError(f"{spec} has more than {limits.COMPONENTS:,} nodes and links")
    strides = [math.prod(sides[i + 1 :]) for i in range(len(sides))]
    links = []
    for node, place in enumerate(itertools.product(*map(range, sides))):
        for at, side, stride in zip(place, sides, strides, strict=True):
            for step in (1, 2) if kind == "meshed-ring" else (1,):
                if at + step < side or kind not in ("mesh", "hypercube"):
                    links.append((str(node), str(node + ((at + step) % side - at) * stride)))
    flat = len(sides) == 2 and kind == "mesh"
    angles = [2 * math.pi * node / size for node in range(size)]
    places = [(i % sides[-1], -(i // sides[-1])) if flat else (math.cos(x), math.sin(x)) for i, x in enumerate(angles)]
    return {str(node): place for node, place in enumerate(places)}, links
