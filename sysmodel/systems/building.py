"""From a design to what the engines solve: one System, or one Coupled, for each top event."""

from collections.abc import Mapping
from dataclasses import replace

from sysmodel.errors import Location, ModelError, notice, suggest
from sysmodel.systems.arguments import check_arguments
from sysmodel.systems.circuit import TRUE
from sysmodel.systems.coupled import Coupled
from sysmodel.systems.design import Architecture, Design, House
from sysmodel.systems.formulas import Formula, Parameter, Parameters
from sysmodel.systems.networks.network import Network
from sysmodel.systems.propagation import order_warnings, simplified
from sysmodel.systems.soundness import check_dependencies
from sysmodel.systems.system import System
from sysmodel.systems.wiring import compact, wire


def with_settings(design: Design, settings: Mapping[str, Formula]) -> Design:
    """The design with some parameters and house events given other values."""
    parameters, events = dict(design.parameters), dict(design.events)
    known = [*parameters, *(name for name, event in events.items() if isinstance(event, House))]
    for given, formula in settings.items():
        names = [given] if given in known else [name for name in known if name.upper() == given.upper()]
        if len(names) != 1:
            raise ModelError(
                f"--set {given}: the model has no such parameter or house event", hint=suggest(given, known)
            )
        if names[0] in parameters:
            parameters[names[0]] = Parameter(formula, Location(f"--set {given}"))
        elif (word := str(formula).lower()) in ("true", "false", "1.0", "0.0"):
            events[names[0]] = House(word in ("true", "1.0"))
        else:
            raise ModelError(f"--set {given}: a house event is true or false")
    return replace(design, parameters=parameters, events=events)


def with_requirement(design: Design, requirement: str) -> Design:
    events = {
        name: replace(event, requirement=requirement) if isinstance(event, Architecture) else event
        for name, event in design.events.items()
    }
    if not any(isinstance(event, Architecture) for event in events.values()):
        raise ModelError("--require is for PMS architectures", Location(design.name))
    return replace(design, events=events)


def with_ends(design: Design, **ends: tuple[str, ...]) -> Design:
    """The design with other `terminals` or `sources` in its one network."""
    networks = {name: event for name, event in design.events.items() if isinstance(event, Network)}
    if len(networks) != 1:
        raise ModelError("--terminals and --sources are for a model with one network", Location(design.name))
    ((name, own),) = networks.items()
    own = replace(own, terminals=ends.get("terminals", own.terminals), sources=ends.get("sources", own.sources))
    return replace(design, events=design.events | {name: own})


def _one_network(design: Design, tops: list[str], formulas: Parameters) -> System | None:
    """A system that is a network with a component for each part keeps its graph, for the engines that can use one."""
    network = design.events.get(tops[0]) if len(tops) == 1 else None
    if not isinstance(network, Network) or not network.inputs or not design.components.keys() >= set(network.inputs):
        return None
    variables = {part: i for i, part in enumerate(network.inputs)}
    if len(variables) < len(network.inputs):
        return None
    try:
        net = network.numbered(variables)
    except ModelError as error:
        error.locate(network.where)
        raise
    components = {part: design.components[part] for part in variables}
    return System(design, tops[0], formulas, {}, tuple(design.notices), net, components)


def systems(design: Design) -> list[System | Coupled]:
    formulas = Parameters(design.parameters)
    tops = design.roots()
    for law, where in {component.law: component.where for component in design.components.values()}.items():
        for arg in law.args:
            formulas.check(arg, where)
    design = replace(design, notices=design.notices + check_arguments(design, formulas))
    if design.rewards or design.dependent:
        check_dependencies(design, formulas)
    if dependent := design.dependent:
        design = simplified(replace(design, tops=tops))
        design.notices += order_warnings(design)
    if not dependent and (network := _one_network(design, tops, formulas)):
        return [network]
    wired = wire(design)
    if not tops and len(design.components) != 1:
        message = "nothing says when the system is down: add gates, a diagram or an architecture"
        raise ModelError(message, Location(design.name))
    places = {name: i for i, name in enumerate(design.components)}
    found: list[System | Coupled] = []
    for top in tops or design.components:
        if top not in wired.down:
            raise ModelError(f"the top event {top} is not defined", Location(design.name), suggest(top, wired.down))
        signal = wired.down[top]
        point = {"top": top} if len(tops) > 1 else {}
        notices = tuple(design.notices)
        if abs(signal) == TRUE:
            notices += (notice("constant", f"{top} is {'always' if signal == TRUE else 'never'} true"),)
        if dependent and (coupled := Coupled(design, top, formulas, point, notices, wired)).sets:
            found.append(coupled)
            continue
        layout = [places[name] for name in dict.fromkeys(wired.layout) if name in places]
        circuit, used = compact(wired.wiring.finish(signal, layout))
        components = {wired.leaves[i]: design.components[wired.leaves[i]] for i in used}
        found.append(System(design, top, formulas, point, notices, circuit, components))
    return found
