"""Keeps every finished block of paths in the study, and gives it back in place of sampling it again.

A seed fixes all that an estimate does, so resuming is running again with the blocks already to hand.
"""

import dataclasses
import hashlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mc.statistics.stopping import Block, Dispatch, Sampler
from mc.statistics.tally import Tallies
from surebound.studies.store import Store
from surebound.version import __version__
from sysmodel.compile.workers import WorkerPool

_BATCH = 1024


def _parts(value: Any) -> Iterator[Any]:
    """The numbers that say how a sampler draws. The study itself vouches for the model."""
    if isinstance(value, np.ndarray):
        yield np.ascontiguousarray(value).data
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item)
    elif isinstance(value, str | int | float):
        yield repr(value).encode()


def _packed(tallies: Tallies) -> bytes:
    return np.concatenate([tallies.hits, tallies.moments.ravel(), tallies.by_cause.ravel()]).astype("<f8").tobytes()


def _unpacked(data: bytes, count: int, empty: Tallies) -> Tallies:
    hits, moments, by_cause = np.split(np.frombuffer(data, "<f8"), np.cumsum([empty.hits.size, empty.moments.size]))
    return Tallies(
        count, hits.astype(np.int64), moments.reshape(empty.moments.shape), by_cause.reshape(empty.by_cause.shape)
    )


def ledger(store: Store, point: int, onward: Dispatch) -> Dispatch:
    def dispatch(sampler: Sampler, blocks: Iterable[Block], pool: WorkerPool) -> Iterator[Tallies]:
        drawing = tuple(
            value for name, value in vars(sampler).items() if name != "graph" and not dataclasses.is_dataclass(value)
        )
        digest = hashlib.sha1(usedforsecurity=False)
        empty = sampler.empty()
        pending = iter(blocks)
        for part in _parts((__version__, point, empty.by_cause.shape, drawing)):
            digest.update(part)
        while batch := list(itertools.islice(pending, _BATCH)):
            run = digest.hexdigest()[:16] + batch[0][0][:1].tobytes().hex()
            kept = [store.block(run, first, count) for _, first, count in batch]
            fresh = onward(sampler, [block for block, data in zip(batch, kept, strict=True) if data is None], pool)
            for (_, first, count), data in zip(batch, kept, strict=True):
                if (found := next(fresh, None) if data is None else _unpacked(data, count, empty)) is None:
                    return
                if data is None and found.count == count:
                    store.keep(run, first, count, _packed(found))
                yield found

    return dispatch
