import math
import random
import statistics

import pytest
from helpers import EXAMPLES, cli, covers_enough, document, holds

import surebound
from validation.nets import NetRun

WORKSHOP = EXAMPLES / "workshop.pnml"


def performance(net, **options):
    return surebound.estimate(net, measure="performance", **{"seed": 1, **options})


def near(found, value):
    low, high = found.interval
    return abs(found.estimate - value) <= max(high - low, 1e-9 * value)


def queue(load, capacity=None, **service):
    net = surebound.PetriNet(time=5000)
    jobs = net.place("jobs", capacity=capacity)
    net.transition("arrive", outputs=jobs, rate=load)
    net.transition("serve", jobs, **service)
    return net


@pytest.mark.slow
@pytest.mark.parametrize(
    ("service", "second_moment"),
    [
        ({"rate": 1.0}, 2),
        ({"time": 1.0}, 1),
        ({"time": {"uniform": {"low": 0, "high": 2}}}, 4 / 3),
        ({"time": {"erlang": {"phases": 4, "rate": 4}}}, 5 / 4),
        ({"time": {"lognormal": {"mu": -0.125, "sigma": 0.5}}}, math.exp(0.25)),
    ],
)
@pytest.mark.parametrize("holding", [False, True])
def test_pollaczek_khinchine(service, second_moment, holding):
    found = performance(queue(0.6, **service, holds=holding, servers=1)).statistics
    waiting = 0.6 * second_moment / (2 * 0.4) + (not holding)  # a held token has left its place
    assert near(found["waiting jobs"], waiting)
    assert near(found["occupancy jobs"], 0.6 * waiting)
    assert near(found["throughput serve"], 0.6)


def test_erlangs_loss_formula_by_all_three_routes():
    net = queue(2.0, 3, rate=1.0, servers=math.inf)
    weights = [1, 2, 2, 4 / 3]
    loss = weights[-1] / sum(weights)
    assert near(performance(net).statistics["throughput arrive"], 2 * (1 - loss))
    full = {"measure": "steady-unavailability", "failure": "jobs = 3"}
    assert surebound.exact(net, **full).value == pytest.approx(loss, rel=1e-10, abs=0)
    assert near(surebound.estimate(net, seed=1, **full), loss)
    mean = surebound.exact(net, measure="steady-reward", reward="#jobs").value
    assert mean == pytest.approx(2 * (1 - loss), rel=1e-10, abs=0)


def test_a_rare_overflow_of_an_unbounded_queue():
    options = {"failure": "jobs >= 15", "time": 20}
    value = surebound.exact(queue(0.1, rate=1.0), **options).value
    assert 1e-15 < value < 1e-13
    assert near(surebound.estimate(queue(0.1, rate=1.0), seed=1, **options), value)


def test_decisions_follow_priority_then_weight():
    net = surebound.PetriNet(time=2000)
    choice, never = net.place("choice"), net.place("never")
    net.transition("arrive", outputs={choice: 2}, time=1)
    net.transition("a", choice, weight=1, priority=2)
    net.transition("b", choice, weight=3, priority=2)
    net.transition("low", choice, never, weight=100)
    net.transition("barred", choice, never, inhibitors=choice, priority=9)
    found = performance(net)
    assert near(found.statistics["throughput a"], 0.5)
    assert near(found.statistics["throughput b"], 1.5)
    assert "throughput low" not in found.statistics
    assert "low" in found.warnings[0].message


def random_net(seed, laws):
    """A cycle of places with some more transitions across it. Tokens are conserved, and time always passes."""
    rng = random.Random(seed)
    net = surebound.PetriNet(time=30)
    places = [net.place(f"p{i}", rng.randint(0, 2) + (i == 0)) for i in range(4)]
    for i in range(4):
        net.transition(f"step{i}", places[i], places[(i + 1) % 4], rate=rng.uniform(0.5, 2), servers=rng.randint(1, 2))
    for i in range(4):
        (a, b, c) = rng.sample(places, 3)
        weight = rng.randint(1, 2)
        timing = rng.choice([*laws, {"weight": rng.uniform(1, 3), "priority": rng.randint(1, 2)}])
        a, b = sorted([a, b]) if "weight" in timing else (a, b)
        net.transition(f"x{i}", {a: weight}, {b: weight}, inhibitors={c: rng.randint(1, 3)}, **timing)
    return net


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_kernel_meets_the_exact_chain(seed):
    net = random_net(seed, [{"rate": 1.5}, {"rate": 0.7, "holds": True, "servers": 2}])
    found = performance(net, warmup=0, replications=4000, observe="p0,p3").statistics
    for place in ("p0", "p3"):
        area = surebound.exact(net, measure="accumulated-reward", reward=place).value
        assert near(found[f"occupancy {place}"], area / 30) if area else f"occupancy {place}" not in found


GENERAL = [{"time": 0.7}, {"time": {"weibull": {"scale": 1, "shape": 2}}}, {"time": 1.3, "holds": True, "servers": 2}]


@pytest.mark.slow
@pytest.mark.parametrize("net", [*(random_net(seed, GENERAL) for seed in range(4)), surebound.slotted_ring(3)])
def test_the_kernel_meets_the_simpy_reference(net):
    names = [own.name for own in (*net.transitions, *net.places)]
    found = performance(net, time=30.5, warmup=0, replications=4000, observe=names).statistics
    runs = [NetRun(net, seed, 30.5) for seed in range(60)]
    samples = {f"occupancy {own.name}": [run.areas[i] for run in runs] for i, own in enumerate(net.places)}
    samples |= {f"throughput {own.name}": [run.firings[i] for run in runs] for i, own in enumerate(net.transitions)}
    for name, values in samples.items():
        ours = found[name].estimate * 30.5 if name in found else 0
        error = statistics.stdev(values) / 60**0.5
        assert abs(ours - statistics.mean(values)) <= 4.5 * error + 0.1, name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_general_times_mean_the_same_in_a_rule_model(seed):
    net = random_net(seed, GENERAL)
    kernel = performance(net, time=5, warmup=0, observe="p1", rel_error=0.005).statistics["occupancy p1"]
    rules = surebound.estimate(net, time=5, measure="accumulated-reward", reward="p1", seed=1, rel_error=0.02)
    assert near(rules, 5 * kernel.estimate)


@pytest.mark.slow
def test_coverage_and_workers():
    net = queue(0.5, 4, rate=1.0)
    value = surebound.exact(net, measure="accumulated-reward", reward="jobs", time=20).value / 20
    options = {"time": 20, "warmup": 0, "rel_error": 0.1}
    runs = [performance(net, seed=seed, workers=1, **options) for seed in range(100)]
    assert covers_enough(sum(holds(run.statistics["occupancy jobs"].interval, value) for run in runs), len(runs))
    assert performance(net, seed=0, workers=3, **options).statistics == runs[0].statistics


@pytest.mark.slow
def test_the_ring_conserves_its_slots_and_messages():
    seen = "carry_0,move_0,send_0,board_0,deliver_0"
    (found,) = document("estimate", "slotted-ring:8", "--measure", "performance", "--observe", seen, "-s", 1)["results"]
    rate = {name.split()[1]: own["estimate"] for name, own in found["statistics"].items()}
    assert rate["carry_0"] + rate["move_0"] == pytest.approx(1, rel=1e-9, abs=0)
    for name, value in {"send_0": 0.15, "board_0": 0.15, "deliver_0": 0.15, "carry_0": 0.3}.items():
        assert rate[name] == pytest.approx(value, rel=0.02, abs=0)


def test_the_shipped_net_is_the_finite_source_queue():
    """Takacs' formula for the share of time that the mechanic is idle."""

    def transform(s):
        return 0.9 * 2 / (2 + s) + 0.1 * (math.exp(-6 * s) - math.exp(-10 * s)) / (4 * s)

    terms = [math.comb(3, n) * math.prod(1 / transform(0.002 * i) - 1 for i in range(1, n + 1)) for n in range(4)]
    idle = 1 / (1 + 4 * 0.002 * 1.25 * sum(terms))
    assert near(performance(WORKSHOP, time=1e5, observe="mechanic").statistics["occupancy mechanic"], idle)
    busy = surebound.estimate(WORKSHOP, measure="steady-unavailability", failure="mechanic = 0", seed=1)
    assert near(busy, 1 - idle)


def pnml(write, body):
    return write("net.pnml", f'<pnml>\n<net id="n">\n{body}\n</net></pnml>')


PLACE = '<place id="p"><initialMarking><value>Default,2</value></initialMarking></place>'
TIMED = '<transition id="t"><rate><value>0.5</value></rate><timed><value>true</value></timed></transition>'
DRAIN = '<arc id="a" source="p" target="t"/>'


def test_pnml_names_references_weights_and_inhibitors(write):
    body = f"""{PLACE}{TIMED}<place id="q"><name><text>done jobs</text></name></place>
        <page id="inner"><referencePlace id="r" ref="q"/>
        <arc id="b" source="t" target="r"><inscription><text>3</text></inscription></arc></page>{DRAIN}
        <arc id="c" source="q" target="t"><type value="inhibition"/><inscription><text>4</text></inscription></arc>"""
    found = surebound.exact(pnml(write, body), measure="steady-reward", reward='"done jobs"', set={"p": 5})
    assert found.value == pytest.approx(6, rel=1e-12, abs=0)
    life = surebound.exact(pnml(write, body), measure="mttf", failure="p == 0", set={"t": 4})
    assert life.value == pytest.approx(0.5, rel=1e-12, abs=0)


LOOP = f"""{PLACE}\n<transition id="t"><timed><value>false</value></timed></transition>{DRAIN}
    <arc id="b" source="t" target="p"/>"""
SOURCE = f'{PLACE}{TIMED}<arc id="b" source="t" target="p"/>'


@pytest.mark.parametrize(
    ("body", "arguments", "status", "message"),
    [
        (LOOP, "estimate --measure performance", 2, "net.pnml:4|loop"),
        (LOOP, "estimate --failure p=0", 2, "loop"),
        (LOOP, "exact --failure p=0", 2, "loop"),
        (SOURCE, "exact --failure p=0 --max-states 1000", 3, "may be unbounded: p"),
        (PLACE + TIMED + DRAIN, "exact", 2, "no failure condition"),
        (PLACE + TIMED + DRAIN, "exact --failure q=0", 2, "no place or transition q"),
        (PLACE + TIMED + DRAIN, "exact --measure performance", 2, "estimate"),
        (PLACE + TIMED + DRAIN, "estimate --measure performance --warmup 9", 2, "warmup"),
        (PLACE + '\n<transition id="t"/>' + DRAIN, "exact --failure p=0", 2, "net.pnml:4|--set t="),
        (PLACE + "\n" + DRAIN, "exact", 2, "net.pnml:4|no place or transition t"),
        (PLACE + PLACE, "exact", 2, "two elements"),
        (PLACE + TIMED.replace("0.5", "-1"), "exact", 2, "net.pnml:3|rate of t"),
        (PLACE + TIMED.replace("0.5", "0,5"), "exact", 2, "decimal commas"),
        (PLACE.replace(",2", ",2.5"), "exact", 2, "whole number"),
        (PLACE + TIMED + DRAIN.replace("/>", '><type value="reset"/></arc>'), "exact", 2, "reset arcs"),
        (PLACE + '<transition id="t"><delay law="pareto" a="1"/></transition>', "exact", 2, "pareto"),
        ('<place id="p"><hlinitialMarking/></place>', "exact", 2, "coloured"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_bad_input(write, body, arguments, status, message):
    command, *options = arguments.split()
    code, _, err = cli(command, pnml(write, body), "--time", 1, *options)
    assert code == status
    assert all(part in err for part in message.split("|")), err


def test_a_figure_that_never_changed_is_not_given_as_certain():
    net = surebound.PetriNet(time=10)
    up = net.place("up", 1)
    net.transition("fail", up, rate=1e-7)
    net.transition("tick", rate=100)
    low, high = performance(net, warmup=0).statistics["occupancy up"].interval
    assert 0.98 < low < 1 - 5e-7 < high


@pytest.mark.slow
def test_validate_holds_the_kernel_against_simpy(monkeypatch):
    options = {"measure": "performance", "time": 200, "seed": 1}
    assert surebound.validate(queue(0.5, time=1.0), value=1.0, **options).verdict == "agree"
    assert surebound.validate(queue(0.5, time=1.0), value=1.2, **options).verdict == "disagree"
    monkeypatch.setattr("validation.nets.drawn", lambda *_: 1.2)
    assert surebound.validate(queue(0.5, time=1.0), **options).verdict == "disagree"


def test_check_summarises_a_net_that_is_no_rule_model():
    found = document("check", "slotted-ring:40")
    assert (found["results"][0]["variables"], found["warnings"][0]["code"]) == (280, "performance-only")
    assert "--measure performance" in cli("estimate", "slotted-ring:40", "--failure", "queue_0 > 9")[2]


def test_firings_due_at_one_instant_come_in_the_order_declared():
    net = surebound.PetriNet(time=10.5)
    token, gate = net.place("token", 1), net.place("gate", 1)
    net.transition("first", (token, gate), (token, gate), time=0.5, inhibitors=net.place("never"))
    net.transition("early", net.place("a", 1), "never", time=3)
    net.transition("late", "a", net.place("b"), time=3)
    assert performance(net, warmup=0).statistics["throughput early"].estimate == pytest.approx(1 / 10.5, abs=0)
    assert NetRun(net, 1, 10.5).firings == {0: 6, 1: 1}
    assert surebound.estimate(net, failure="never = 1", seed=1).estimate == pytest.approx(1, abs=0, rel=1e-3)


def test_performance_is_swept_resumed_and_reported(tmp_path):
    net = queue(0.5, rate=1.0)
    loads = [0.2, 0.4, 0.6]
    options = {"vary": {"arrive": loads}, "measure": "performance", "seed": 1, "out": tmp_path / "s.study"}
    study = surebound.sweep(net, warmup=100, observe="jobs", **options)
    for load, point in zip(loads, study, strict=True):
        assert near(point.statistics["occupancy jobs"], load / (1 - load))
        assert (point.parameters, len(point.statistics)) == ({"arrive": load}, 2)
    assert surebound.sweep(net, warmup=100, observe=["jobs"], workers=1, **options).results == study.results
    with pytest.raises(surebound.ModelError, match="begun with warmup"):
        surebound.sweep(net, observe="jobs", **options)
    with pytest.raises(surebound.ModelError, match="has changed"):
        surebound.sweep(queue(0.5, rate=2.0), warmup=100, observe="jobs", **options)
    with pytest.raises(surebound.ModelError, match="only be estimated"):
        surebound.sweep(net, engine="exact", **options)
    surebound.report(options["out"], out=tmp_path / "s.html", csv=tmp_path / "s.csv")
    assert "occupancy jobs" in (tmp_path / "s.csv").read_text()
