"""How likely is a fault-tolerant system to fail, when the answer is 1e-9 or 1e-25?

The names in `__all__` are the whole public interface. They load on first use, so that importing the package costs
nothing. To read the code, start with `verbs.estimate`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from surebound.import_conflicts import refuse_conflicts
from surebound.version import __version__

refuse_conflicts()

if TYPE_CHECKING:
    from surebound.public import *  # noqa: F403
    from surebound.studies.study import Study, load_study

__all__ = [
    "Bounds",
    "Converted",
    "Estimate",
    "Exact",
    "Interrupted",
    "Interval",
    "LimitError",
    "Missing",
    "Model",
    "ModelBuilder",
    "ModelError",
    "NetworkSummary",
    "Notice",
    "PetriNet",
    "Results",
    "Study",
    "Summary",
    "SureboundError",
    "SystemSummary",
    "Validation",
    "__version__",
    "bounds",
    "check",
    "convert",
    "estimate",
    "exact",
    "examples",
    "load",
    "load_study",
    "network",
    "report",
    "simulation",
    "slotted_ring",
    "sweep",
    "system",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'surebound' has no attribute {name!r}")
    module = "surebound.studies.study" if name in ("Study", "load_study") else "surebound.public"
    return getattr(importlib.import_module(module), name)


def __dir__() -> list[str]:
    return __all__
