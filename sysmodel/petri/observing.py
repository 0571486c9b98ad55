"""What is measured of a timed net: which places and transitions, and from when."""

from typing import NamedTuple

from sysmodel.errors import Location, ModelError
from sysmodel.petri.net import PetriNet

_WARMUP = 0.1  # of the mission
_MOST_OBSERVED = 200


class Observed(NamedTuple):
    net: PetriNet
    names: tuple[str, ...]
    warmup: float


class ObservationOptions(NamedTuple):
    """As the user asked for it. None is the default."""

    warmup: float | None = None
    observe: tuple[str, ...] | None = None

    def over(self, net: PetriNet, mission: float) -> Observed:
        for i in (*net.formulas.rates, *net.formulas.arcs):
            own = net.transitions[i]
            message = (
                f"--measure performance takes no formula of the marking, nor one on an arc, and {own.name} has one"
            )
            raise ModelError(message, own.where, "For a mean marking, give --reward PLACE with a reward measure.")
        warmup = _WARMUP * mission if self.warmup is None else self.warmup
        if warmup >= mission:
            raise ModelError(f"warmup (--warmup) must be less than the time {mission:g}, not {warmup:g}")
        names = tuple(net.observed) if self.observe is None else self.observe
        if not names and len(net.places) + len(net.transitions) > _MOST_OBSERVED:
            message = f"the net has more than {_MOST_OBSERVED} places and transitions"
            raise ModelError(message, Location(net.name), "Name those to report with estimate --observe.")
        for name in names:
            net.number_of(name)
        return Observed(net, names or (*(t.name for t in net.transitions), *(p.name for p in net.places)), warmup)
