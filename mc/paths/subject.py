"""What every sampler of rule models is given."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mc.options import Options
from mc.statistics.stopping import Progress
from sysmodel.compile.program import Program
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import Notice
from sysmodel.rules.model import RuleModel


@dataclass(frozen=True)
class Subject:
    """A model to be sampled.

    Where elasticities are wanted, `perturbed` holds it with each parameter nudged, and `varied` gives it with a
    parameter at any value, or None if that changes more than its numbers.
    """

    model: RuleModel
    compile: Callable[[RuleModel], Program]
    options: Options
    pool: WorkerPool
    progress: Progress
    warn: Callable[[Iterable[Notice]], None]
    perturbed: Mapping[str, RuleModel] = field(default_factory=dict)
    varied: Callable[[str, float], RuleModel | None] = lambda *_: None
    share: float = 1.0  # of the time that is left once the sampler is ready

    def asking(self, **changes: Any) -> "Subject":
        return replace(self, options=replace(self.options, **changes))

    def stream(self, number: int) -> "Subject":
        """With random numbers of its own, for one of the several estimates that make up an answer."""
        return self.asking(point=self.options.point + (number << 32))
