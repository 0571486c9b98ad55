"""Runs work on Dask distributed. Models travel with their tasks, so workers need the package and no shared disk."""

import contextlib
import functools
import itertools
import logging
import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from mc.statistics.stopping import Block, Sampler
from mc.statistics.tally import Tallies
from surebound.version import __version__
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import LimitError, ModelError

_Result = TypeVar("_Result")
_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.005
_BLOCKS_A_TASK = 8
_CENSUS_SECONDS = 1.0  # between counts of the workers, while no result comes
_DESERTED_SECONDS = 60.0  # the wait for a new worker, when all have died


def _version() -> str:
    """Pickled by name, so a worker runs its own."""
    return __version__


def _call(payload: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(payload)()


@functools.lru_cache(maxsize=2)
def _sampler(payload: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(payload)


def _sample(payload: bytes, blocks: Sequence[Block]) -> list[Tallies]:
    return list(map(_sampler(payload).new_worker(), blocks))


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def _wait(self, future: Any, stopped: Callable[[], bool], end: float) -> bool:
        """Whether the future finished before a stop. Waiting on its result with a timeout has a race in Dask."""
        counted = staffed = time.monotonic()
        while not stopped():
            if future.done():
                return True
            time.sleep(_POLL_SECONDS)
            if time.monotonic() > counted + _CENSUS_SECONDS:
                counted = time.monotonic()
                if self._client.nthreads():
                    staffed = counted
                elif counted > end:
                    break
                elif counted > staffed + _DESERTED_SECONDS:
                    raise LimitError("the cluster has lost all its workers", hint="Start some, and run it again.")
        return False

    def _in_order(self, futures: Iterator[Any], stopped: Callable[[], bool], end: float = math.inf) -> Iterator[Any]:
        """Only a few tasks are out at once, so that memory is flat. Dask runs a lost worker's tasks again."""
        from distributed import KilledWorker

        window = deque(itertools.islice(futures, 3 * self.threads))
        try:
            while window and self._wait(window[0], stopped, end):
                window.extend(itertools.islice(futures, 1))
                yield window.popleft().result()
        except (KilledWorker, CancelledError, OSError) as error:
            raise LimitError(f"the cluster failed: {type(error).__name__}: {error}") from None

    def each(self, works: Iterable[Callable[[], _Result]], seconds: float = math.inf) -> Iterator[_Result]:
        """Results in order. Tasks keep to their own budgets; `seconds` ends the wait if no worker is left."""
        import cloudpickle

        futures = (self._client.submit(_call, cloudpickle.dumps(work), pure=False) for work in works)
        return self._in_order(futures, lambda: False, time.monotonic() + seconds)

    def dispatch(self, sampler: Sampler, blocks: Iterable[Block], pool: WorkerPool) -> Iterator[Tallies]:
        import cloudpickle

        with warnings.catch_warnings(action="ignore"):  # of its size; scattered data would be lost with its worker
            shared = self._client.submit(bytes, cloudpickle.dumps(sampler), pure=False)
            pending = iter(blocks)
        batches = iter(lambda: list(itertools.islice(pending, _BLOCKS_A_TASK)), [])
        futures = (self._client.submit(_sample, shared, batch, pure=False) for batch in batches)
        try:
            for found in self._in_order(futures, lambda: pool.stopped):
                yield from found
        except KeyboardInterrupt:
            pool.stop("interrupted")


@contextlib.contextmanager
def connect(address: str | None) -> Iterator[Cluster | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask", hint="Install it with: pip install 'surebound[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ModelError(f"cannot reach a scheduler at {address}: {error}") from None
    with contextlib.closing(client):
        try:
            client.wait_for_workers(1, timeout=2 * _CONNECT_SECONDS)
            others = {found for found in client.run(_version).values() if found != __version__}
        except TimeoutError:
            raise ModelError(f"the scheduler at {address} has no workers") from None
        except (ImportError, RuntimeError):
            others = {"none"}
        if others:
            raise ModelError(f"every worker needs surebound {__version__}, but one has {others.pop()}")
        yield Cluster(client)
