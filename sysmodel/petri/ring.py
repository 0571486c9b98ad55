"""A slotted ring, after the model in Nicol and Mao's paper on timed Petri nets. The paper gives no net; this is ours.

At each station a few jobs go round a loop of work, and after each pass one may send a message. Slots move round the
ring in step. A message waits for a free slot, travels in it, and is taken off by a station picked at random.
"""

from sysmodel.errors import ModelError
from sysmodel.petri.net import PetriNet


def slotted_ring(
    stations: int, *, jobs: int = 2, work: float = 4.0, sending: float = 0.3, hops: float = 2.0
) -> PetriNet:
    """Build the timed Petri net of a slotted ring network. Its unit of time is one slot.

    Parameters
    ----------
    stations : int
        The number of stations, 2 or more.
    jobs : int, optional
        The jobs at each station.
    work : float, optional
        The mean time of one pass of a job's work.
    sending : float, optional
        The chance that a pass ends by sending a message.
    hops : float, optional
        The mean number of stations that a message travels.

    Returns
    -------
    PetriNet
        With a mission of 1000 slots, and the first station observed.

    Examples
    --------
    >>> import surebound
    >>> net = surebound.slotted_ring(4)
    >>> len(net.places), len(net.transitions)
    (28, 36)
    """
    if stations < 2 or not 0 <= sending <= 1 or hops < 1 or work <= 0:
        raise ModelError(
            "a slotted ring needs 2 or more stations, sending within 0..1, hops of 1 or more, and some work"
        )
    net = PetriNet(f"slotted-ring:{stations}", time=1000.0)
    marking = {"ready": jobs, "done": 0, "queue": 0, "free": 1, "full": 0, "empty": 0, "loaded": 0}
    places = [[net.place(f"{name}_{i}", tokens) for name, tokens in marking.items()] for i in range(stations)]
    for i, (ready, done, queue, free, full, empty, loaded) in enumerate(places):
        net.transition(f"work_{i}", ready, done, rate=1 / work, servers=max(jobs, 1))
        net.transition(f"send_{i}", done, (ready, queue), weight=sending)
        net.transition(f"keep_{i}", done, ready, weight=1 - sending)
        net.transition(f"deliver_{i}", full, free, weight=1 / hops)
        net.transition(f"forward_{i}", full, loaded, weight=1 - 1 / hops)
        net.transition(f"board_{i}", (free, queue), loaded)
        net.transition(f"pass_{i}", free, empty, inhibitors=queue)
        net.transition(f"carry_{i}", loaded, f"full_{(i + 1) % stations}", time=1.0, holds=True)
        net.transition(f"move_{i}", empty, f"free_{(i + 1) % stations}", time=1.0, holds=True)
    net.observed = ["queue_0", "work_0", "board_0", "carry_0"]
    return net
