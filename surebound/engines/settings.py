"""The checked options that each verb's engines are given. Those of `estimate` are `mc.options.Options`."""

from dataclasses import dataclass
from pathlib import Path

from sysmodel import limits


@dataclass(frozen=True)
class BoundOptions:
    width: float = 0.001
    prune: float | None = None
    survives: int | None = None
    max_nodes: int = limits.DIAGRAM_NODES
    depth: int | None = None
    hierarchy: int | None = None


@dataclass(frozen=True)
class ExactOptions:
    exponential: bool = False
    truncate: bool = False
    max_states: int = limits.CHAIN_STATES
    max_nodes: int = limits.DIAGRAM_NODES
    polynomial: bool = False
    cut_sets: bool = False
    importance: bool = False
    export: Path | None = None

    @property
    def structural(self) -> bool:
        return self.polynomial or self.cut_sets or self.importance or self.export is not None
