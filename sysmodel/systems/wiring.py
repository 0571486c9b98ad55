"""Wires a design's structure as gates over its leaves: components, and events that have a state of their own."""

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.systems.architecture import ArchitectureWiring
from sysmodel.systems.circuit import FALSE, FIRST_LEAF, TRUE, Circuit, Signal, Wiring
from sysmodel.systems.connectivity import Links
from sysmodel.systems.design import Architecture, Design, Diagram, Gate, House, is_dynamic
from sysmodel.systems.networks.gates import connected, sweep_order
from sysmodel.systems.networks.network import Network
from sysmodel.systems.ordering import in_order


class Wired(NamedTuple):
    wiring: Wiring
    down: dict[str, Signal]  # for every component and event
    leaves: list[str]
    layout: list[str]  # components, in an order that keeps neighbours together

    def leaf(self, signal: Signal) -> str:
        """The name of the leaf that has this signal."""
        return self.leaves[signal - FIRST_LEAF]


def uncovered(component: str) -> str:
    """The leaf that is true while a fault of this component holds the whole system down."""
    return f"{component}\0uncovered"


def _gate(wiring: Wiring, gate: Gate, inputs: list[Signal]) -> Signal:
    match gate.op:
        case "and":
            return wiring.all_of(inputs)
        case "nand":
            return -wiring.all_of(inputs)
        case "or":
            return wiring.any_of(inputs)
        case "nor" | "not":
            return -wiring.any_of(inputs)
        case "xor":
            return reduce(wiring.differ, inputs)
        case "iff":
            return reduce(lambda a, b: -wiring.differ(a, b), inputs)
        case "imply":
            return wiring.any_of([-inputs[0], inputs[1]])
        case "atleast":
            return wiring.at_least(gate.least, inputs)
    return wiring.all_of([wiring.at_least(gate.least, inputs), -wiring.at_least(gate.most + 1, inputs)])


def _diagram(wiring: Wiring, diagram: Diagram, down: Mapping[str, Signal]) -> Signal:
    links = Links(wiring, dict.fromkeys(end for block in diagram.blocks for end in block.ends))
    for end in (diagram.source, diagram.sink):
        if end not in links.out:
            raise ModelError(f"no block touches the terminal {end}", hint=suggest(end, links.out))
    for block in diagram.blocks:
        conducts = wiring.at_least(block.need, (-down[part] for part in block.parts))
        (links.lead if block.one_way else links.join)(*block.ends, conducts)
    links.reduce_to({diagram.source, diagram.sink})
    if diagram.sink not in links.out[diagram.source]:
        raise ModelError(f"no path leads from {diagram.source} to {diagram.sink}")
    return -links.out[diagram.source][diagram.sink]


def _sweep_order(diagram: Diagram) -> list[str]:
    """The blocks' parts, breadth first from the source."""
    touching = defaultdict(list)
    for block in diagram.blocks:
        for end in block.ends:
            touching[end].append(block)
    reached = [diagram.source]
    seen = {diagram.source}
    parts: list[str] = []
    for vertex in reached:
        for block in touching[vertex]:
            parts += block.parts
            reached += [end for end in block.ends if end not in seen]
            seen.update(block.ends)
    return parts


def wire(design: Design) -> Wired:
    leaves = [*design.components, *(name for name, event in design.events.items() if is_dynamic(event))]
    leaves += [uncovered(name) for name, own in design.components.items() if own.behaviour.coverage is not None]
    wiring, layout = Wiring(len(leaves)), []
    down = {name: wiring.down(i) for i, name in enumerate(leaves)}
    for name in in_order(design.events, design.needs, lambda name: design.events[name].where):
        if is_dynamic(event := design.events[name]):
            continue
        try:
            if isinstance(event, Gate):
                down[name] = _gate(wiring, event, [down[part] for part in event.inputs])
            elif isinstance(event, House):
                down[name] = TRUE if event.value else FALSE
            elif isinstance(event, Diagram):
                down[name] = _diagram(wiring, event, down)
                layout += _sweep_order(event)
            elif isinstance(event, Network):
                parts = list(dict.fromkeys(event.inputs))
                net = event.numbered({part: i for i, part in enumerate(parts)})
                down[name] = -connected(wiring, net, [down[part] for part in parts])
                layout += [parts[i] for i in sweep_order(net)]
            elif isinstance(event, Architecture):
                architecture = ArchitectureWiring(wiring, design, event, down)
                down[name] = -architecture.works()
                layout += architecture.layout()
                if down[name] == TRUE:
                    raise ModelError(
                        f"the requirement {event.requirement} can never hold, even with every component up"
                    )
        except ModelError as error:
            error.locate(event.where or Location(design.name))
            raise
    return Wired(wiring, down, leaves, layout)


def compact(circuit: Circuit) -> tuple[Circuit, list[int]]:
    """The circuit over only the components that it reads."""
    first = 2 * circuit.components
    used = sorted({node >> 1 for inputs in circuit.inputs for node in inputs if node < first})
    if len(used) == circuit.components:
        return circuit, used
    place = {old: new for new, old in enumerate(used)}
    shift = first - 2 * len(used)
    inputs = tuple(
        tuple(x - shift if x >= first else 2 * place[x >> 1] + (x & 1) for x in gate) for gate in circuit.inputs
    )
    return Circuit(len(used), circuit.needs, inputs, tuple(place[i] for i in circuit.layout if i in place)), used
