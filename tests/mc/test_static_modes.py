"""The static sampler accounts for every failure mode, or says that it has not."""

import math
import random
from dataclasses import replace

import networkx
import numpy as np
import pytest
import structures
import trees
from helpers import covers_enough, holds, read
from scipy.integrate import quad
from scipy.stats import binom, norm

import surebound
from mc.options import Options
from mc.static import accounting, estimator, modules, tuning
from mc.static.cuts import ranked
from mc.static.mixture import mixture
from mc.static.states import States
from mc.static.trees import NO_TREES
from mc.static.witnesses import NO_WITNESSES
from sysmodel.compile.workers import WorkerPool


def close(value, tolerance):
    return pytest.approx(value, rel=tolerance, abs=0)


def outcome(model, time=1.0, **options):
    pool = WorkerPool(1, 60.0)
    return estimator.estimate(read(model), [time], {}, Options(1, **options), pool, lambda *_: None)[0]


def satellite():
    components = {"main": {"rate": "bus"}, "s.1-100": {"rate": "string"}}
    gates = {"array": trees.vote(16, ["s.1-100"]), "lost": {"or": ["main", "array"]}}
    return surebound.system(time=1e4, parameters={"bus": 1e-13, "string": 3e-6}, components=components, gates=gates)


def satellite_modes(time, string=3e-6):
    return -math.expm1(-1e-13 * time), binom.sf(15, 100, -math.expm1(-string * time))


@pytest.fixture
def no_conditioning(monkeypatch):
    """Leaves every shared event to the sampler."""
    monkeypatch.setattr(modules, "_MODULE_WORK", 0)


@pytest.fixture
def no_modules(monkeypatch):
    monkeypatch.setattr(modules, "_MODULE_WORK", -1)


def test_the_parts_are_named_and_add_up():
    found, (bus, array) = outcome(satellite(), 1e4), satellite_modes(1e4)
    assert found.status == "converged" and list(found.modes) == ["main", "array"]
    assert found.answer.estimate == close(bus + array, 1e-6)
    assert sum(part.estimate for part in found.modes.values()) == close(found.answer.estimate, 1e-12)
    assert found.modes["main"].low <= bus <= found.modes["main"].high
    assert next(iter(found.causes)) == "main"


def test_a_mode_with_no_hit_has_a_bound():
    chances = trees.alike("c", 40, 1e-4) | {"switch": 1e-6, "never": 0.0}
    found = outcome(trees.tree(chances, {"top": {"or": ["switch", "never", trees.vote(9, list(chances)[:40])]}}))
    wide = found.modes["9 of the 40 from c0 to c39"]
    assert found.status == "converged" and found.modes["never"].high == 0
    assert wide.estimate == 0 and wide.high == close(binom.sf(8, 40, 1e-4), 1e-9)


def test_thousands_of_sides_make_a_short_list():
    chances = {f"c{i}": 1e-9 * (1 + i) for i in range(3000)}
    found = outcome(trees.tree(chances, {"top": {"or": list(chances)}}))
    assert len(found.modes) == 16 and "c2999" in found.modes and "2,985 other modes" in found.modes
    assert found.answer.estimate == close(-math.expm1(sum(math.log1p(-p) for p in chances.values())), 0.005)


@pytest.mark.parametrize("scale", [0.5, 1e-9])
def test_modules_keep_the_exact_value(scale):
    for seed in range(60):
        model = structures.tree(seed, scale)
        system = estimator._subject(read(model), 1.0, Options(1)).system
        down = system.chances(1.0).down[:, 0]
        assert len(system.structure.needs) == 1
        assert (down * np.cumprod([1, *(1 - down[:-1])])).sum() == close(structures.brute_force(model), 1e-10)


@pytest.mark.slow
@pytest.mark.usefixtures("no_conditioning")
def test_small_random_trees_without_conditioning():
    for seed in range(25):
        if truth := structures.brute_force(model := structures.tree(seed, 1e-4)):
            found = outcome(model, rel_error=0.03)
            assert found.status == "converged" or "no failure of the mode" in found.warnings[0].message
            assert found.answer.estimate == close(truth, 0.07)


@pytest.mark.slow
def test_a_contradictory_mode_is_shown_to_be_impossible():
    chances = trees.alike("c", 60, 0.01) | {"a": 0.1, "b": 0.1}
    gates = {
        "never": {"and": ["a", {"or": ["b", "c0"]}, {"nor": ["a", "c1"]}]},
        "top": {"or": ["never", trees.vote(8, list(chances)[:50]), trees.vote(8, list(chances)[10:60])]},
    }
    found = outcome(trees.tree(chances, gates), rel_error=0.05)
    assert found.status == "converged" and found.modes["never"].high == 0


@pytest.mark.slow
@pytest.mark.parametrize("maker", trees.MAKERS)
def test_wide_modes_that_share_events(maker):
    model = maker(random.Random(1))
    found = surebound.estimate(model, seed=1, rel_error=0.05)
    assert found.status == "converged" and found.estimate == close(surebound.exact(model).value, 0.1)


@pytest.mark.slow
def test_light_cuts_that_outweigh_a_nets_least_one_are_not_overlooked():
    model, truth = trees.chains_of_bridges(random.Random(1))
    found = surebound.estimate(model, seed=1, rel_error=0.05)
    assert found.status == "unreliable" or found.estimate == close(truth, 0.1)


@pytest.mark.usefixtures("no_modules")
def test_sides_that_are_trees_need_no_search():
    """Rows and columns of one grid. Some components are usually down, and some count when they are up."""
    names = list(chances := trees.alike("c", 16, 0.02, random.Random(1)) | {"c5": 0.97, "c10": 0.5})
    rows = [trees.vote(2 + i % 2, names[4 * i : 4 * i + 4]) for i in range(4)]
    columns = [trees.vote(2, [*names[i:12:4], {"not": names[12 + i]}]) for i in range(4)]
    model = trees.tree(chances, {"top": {"or": [trees.vote(3, rows), {"and": columns}]}})
    found = outcome(model, rel_error=0.002, confidence=0.9999)
    assert found.diagnostics["cuts"] == 0 and found.answer.low <= surebound.exact(model).value <= found.answer.high


@pytest.mark.slow
def test_coverage_and_workers():
    model = trees.rare_shared_cause(random.Random(1))
    runs = [surebound.estimate(model, seed=seed, rel_error=0.04, workers=1) for seed in range(16)]
    truth = surebound.exact(model).value
    assert all(run.status == "converged" for run in runs)
    assert covers_enough(sum(holds(run.interval, truth) for run in runs), len(runs))
    assert surebound.estimate(model, seed=0, rel_error=0.04, workers=3).interval == runs[0].interval


@pytest.fixture
def blind_to_the_vote(monkeypatch, no_modules):
    """The mixture knows only the cuts of one component, and is given no family for the rest."""
    search, fitted = tuning.Tuner._cuts, tuning.Tuner._fitted

    def first_cut(self):
        found = search(self)
        return ranked(States(found.cuts.starts[:2], found.cuts.members[:1]), found.logs[:1], True)

    def without_families(self, found, *_):
        sampler = fitted(self, found, NO_TREES, NO_WITNESSES)
        return replace(sampler, mix=mixture(np.array([1.0, 1e-3]), self.natural, self.natural, found))

    monkeypatch.setattr(tuning, "trees_of", lambda *_: (NO_TREES, False))
    monkeypatch.setattr(tuning.Tuner, "_cuts", first_cut)
    monkeypatch.setattr(tuning.Tuner, "_fitted", without_families)


@pytest.mark.usefixtures("blind_to_the_vote")
def test_witnesses_notice_a_mode_that_the_mixture_lacks(monkeypatch):
    monkeypatch.setattr(estimator, "_DISAGREEMENT", math.inf)
    found = outcome(satellite(), 1e4)
    assert found.status == "unreliable" and "the mode 'array' has failures" in found.warnings[0].message
    assert found.modes["array"].high >= satellite_modes(1e4)[1]


@pytest.mark.usefixtures("blind_to_the_vote")
def test_annealing_notices_a_mode_that_the_mixture_lacks(monkeypatch):
    monkeypatch.setattr(accounting, "highest_scores", lambda scores, modes, count: np.zeros(count))
    found = outcome(satellite(), 1e4)
    assert found.status == "unreliable" and "annealing" in found.warnings[0].message
    assert "'array'" in found.warnings[0].message


@pytest.mark.parametrize("work", [-1, 1e6])
def test_a_mode_that_leads_only_at_another_time(monkeypatch, work):
    monkeypatch.setattr(modules, "_MODULE_WORK", work)
    times = [100, 1e4, 2.4e4, 2.5e4]
    for time, found in zip(times, surebound.estimate(satellite(), time=times, seed=1, rel_error=0.03), strict=True):
        assert found.status == "converged" and found.estimate == close(sum(satellite_modes(time)), 0.06)


def test_a_nets_cut_that_leads_only_at_another_time():
    graph = networkx.complete_graph(4)
    networkx.set_edge_attributes(graph, 1e-3, "rate")
    graph.add_edge(3, 4, failure=1e-20)
    found = surebound.estimate(graph, terminals=[0, 4], time=[1e-6, 1], seed=1)
    assert [own.estimate for own in found] == close([1e-20, 2e-9], 0.02)


def test_elasticities_and_targets_see_the_vote():
    whole, nudged = (sum(satellite_modes(1e4, 3e-6 * factor)) for factor in (1, 1 + 1e-6))
    found = surebound.estimate(satellite(), seed=1, elasticities=True, confidence=0.9999)
    assert holds(found.elasticities["string"].interval, math.log(nudged / whole) / 1e-6)
    assert surebound.estimate(satellite(), seed=1, target=1e-8).interval[0] > 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(("need", "size"), [(1, 1), (2, 3), (6, 6)])
def test_mean_lives_with_heavy_tails(need, size):
    law, names = {"lognormal": {"mu": 0, "sigma": 3}}, f"x1-{size}"
    model = surebound.system(components={names: law}, gates={"top": trees.vote(need, [names])})
    truth = quad(lambda z: 3 * math.exp(3 * z) * binom.sf(size - need, size, norm.sf(z)), -12, 15, limit=200)[0]
    runs = [surebound.estimate(model, measure="mttf", seed=seed, rel_error=0.04) for seed in range(30)]
    assert all(run.status == "converged" for run in runs)
    assert covers_enough(sum(holds(run.interval, truth) for run in runs), len(runs))
