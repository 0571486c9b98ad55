"""Simulation: a hook whose value comes from the user's own simulation of a configuration, run once for each."""

import inspect
import math
import random
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

from sysmodel.errors import ModelError, suggest
from sysmodel.rules.expressions import Variable
from sysmodel.rules.model import RuleModel

GENERATOR = "rng"
SIMULATED = "inner-simulation"  # the code of the warning that goes with one
_RUNNING = threading.RLock()


class Simulation:
    """Its function's parameters name all that it may read: state variables, constants, and `rng`."""

    def __init__(self, function: Callable[..., Any], seed: int) -> None:
        self.function, self.seed = function, seed
        self.names = list(inspect.signature(function).parameters)
        self.__name__ = function.__name__
        self.__code__ = function.__code__
        self.__wrapped__ = function
        self._known: dict[tuple[Any, ...], Any] = {}

    def __call__(self, **values: Any) -> Any:
        """Every run starts from the same seed, so neighbouring configurations differ by less noise."""
        key = tuple(values[name] for name in self.names if name != GENERATOR)
        with _RUNNING:
            if key not in self._known:
                generator = {GENERATOR: random.Random(self.seed)} if GENERATOR in self.names else {}
                self._known[key] = self.function(**values, **generator)
        return self._known[key]

    def _sources(self, model: RuleModel) -> Mapping[str, Variable | float]:
        known: dict[str, Variable | float] = {name.upper(): value for name, value in model.parameters.items()}
        known |= {variable.name.upper(): variable for variable in model.variables}
        for name in (name for name in self.names if name != GENERATOR and name.upper() not in known):
            raise ModelError(
                f"{self.__name__} takes {name}, which is no variable or constant", hint=suggest(name, known)
            )
        return {name: known[name.upper()] for name in self.names if name != GENERATOR}

    def variables(self, model: RuleModel) -> list[Variable]:
        return [source for source in self._sources(model).values() if isinstance(source, Variable)]

    def configurations(self, model: RuleModel) -> int:
        return math.prod((variable.high - variable.low + 1) ** variable.size for variable in self.variables(model))

    def arguments(self, model: RuleModel, state: Sequence[int]) -> dict[str, Any]:
        """An array comes as a tuple."""
        values: dict[str, Any] = dict(self._sources(model))
        for name, x in values.items():
            if isinstance(x, Variable):
                values[name] = tuple(state[x.offset : x.offset + x.size]) if x.axes else state[x.offset]
        return values


@overload
def simulation(function: Callable[..., Any], /) -> Simulation: ...
@overload
def simulation(*, seed: int = 0) -> Callable[[Callable[..., Any]], Simulation]: ...
def simulation(function: Callable[..., Any] | None = None, /, *, seed: int = 0) -> Any:
    """Mark a hook as a simulation, to be run once for each distinct value of its parameters.

    Its results are taken as exact: its own sampling error is outside any interval that surebound reports.

    Parameters
    ----------
    function : callable
        Plain Python that returns a number. Its parameters name state variables and constants of the model; an array
        comes as a tuple. One named ``rng`` gets a `random.Random`.
    seed : int, optional
        The seed of ``rng``, which is the same for every run.

    Returns
    -------
    Simulation
        The hook; or with no `function`, a decorator that makes one.

    Examples
    --------
    >>> import surebound
    >>> @surebound.simulation(seed=1)
    ... def busy(cpus, rng):
    ...     return sum(rng.expovariate(cpus) for _ in range(1000)) / 1000
    >>> round(busy(cpus=2), 1)
    0.5
    """
    return Simulation(function, seed) if function else lambda function: Simulation(function, seed)
