"""The event kernel on one thread: beside the SimPy reference, and as the slotted ring grows."""

import math
import time
from collections.abc import Iterator

from common import TINY, best_of, show, sized

import surebound
from mc.nets.estimator import Runner
from mc.statistics.streams import stream_key
from validation.nets import NetRun

NODES_A_STATION, EVENTS_A_SLOT = 16, 4.5


def kernel_seconds(net: surebound.PetriNet, mission: float) -> float:
    """For each event, with the start of the run included."""
    run, block = Runner(net, [], 0.0, mission).new_worker(), (stream_key(1, 0, 0), range(1))
    return best_of(3, lambda: run(block)) / run(block)[1]


def beside_simpy() -> Iterator[tuple[object, ...]]:
    queue = surebound.PetriNet("M/D/1")
    queue.transition("arrive", outputs=queue.place("jobs"), rate=0.8)
    queue.transition("serve", "jobs", time=1.0)
    nets = [(queue, sized(1e5, 100)), (surebound.slotted_ring(8), sized(4000, 10))]
    for net, mission in nets if TINY else [*nets, (surebound.slotted_ring(512), 60)]:
        theirs = best_of(3, lambda: NetRun(net, 1, mission)) / NetRun(net, 1, mission).events  # noqa: B023
        ours = kernel_seconds(net, 30 * mission)
        yield net.name, f"{1 / ours:,.0f}", f"{1 / theirs:,.0f}", theirs / ours


def growing() -> Iterator[tuple[object, ...]]:
    for stations in sized((8, 64, 625, 6250, 62500), (8,)):
        began, nodes = time.perf_counter(), NODES_A_STATION * stations
        net = surebound.slotted_ring(stations)
        built = time.perf_counter() - began
        each = 1e9 * kernel_seconds(net, sized(1e7, 1e4) / (EVENTS_A_SLOT * stations))
        yield f"{nodes:,}", built, each, each / math.log2(nodes)


if __name__ == "__main__":
    show(["net", "events a second", "SimPy's", "ratio"], beside_simpy())
    show(["places and transitions", "s to build", "ns an event", "over log2 of the size"], growing())
