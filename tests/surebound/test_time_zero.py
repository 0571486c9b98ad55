"""Time 0, alone and in a grid, for models that need a rule model."""

import math

import pytest
from helpers import EXAMPLES, cli, holds

import surebound
from surebound.results.entries import ends_of

PAND = 'toplevel "T"; "T" or "P" "C"; "P" pand "A" "B"; "A" lambda=0.1; "B" lambda=0.2; "C" prob={};'
CREW = """
    ctmc
    module m
      s : [0..4] init 0;
      [] s=0 -> 3:(s'=1) + 1:(s'=3);
      [] s=1 -> 0.1:(s'=2);
      [] s=2 -> 1:(s'=1);
      [] s=3 -> 0.2:(s'=4);
      [] s=4 -> 1:(s'=3);
    endmodule
    label "failed" = s=2 | s=4;
    rewards "work" s=0 : 7; endrewards
"""


def in_order(time):
    return 1 - math.exp(-0.2 * time) - 2 / 3 * (1 - math.exp(-0.3 * time))


@pytest.mark.parametrize("at_start", [0, 0.25])
@pytest.mark.parametrize("verb", ["exact", "bounds", "estimate"])
def test_a_grid_may_start_at_time_zero(write, verb, at_start):
    options = {"seed": 1, "confidence": 0.999} if verb == "estimate" else {}
    zero, later = getattr(surebound, verb)(write("m.dft", PAND.format(at_start)), time=[0, 2], **options)
    assert zero.time == 0 and ends_of(zero) == pytest.approx((at_start,) * 3, rel=1e-9, abs=0)
    low, high = min(ends_of(later)), max(ends_of(later))
    assert holds((low * (1 - 1e-9), high * (1 + 1e-9)), at_start + (1 - at_start) * in_order(2))


@pytest.mark.parametrize(("measure", "value"), [("unavailability", 0), ("reward", 7), ("accumulated-reward", 0)])
def test_each_timed_measure_has_a_value_at_time_zero(write, measure, value):
    found = surebound.exact(write("m.prism", CREW), time=0, measure=measure)
    assert found.value == pytest.approx(value, rel=1e-9, abs=0) and not found.warnings


@pytest.mark.slow
def test_recoveries_and_ageing_do_not_matter_at_time_zero():
    for name in ("space_cube.ast", "multiprocessor.toml"):
        status, out, _ = cli("estimate", EXAMPLES / name, "--time", 0, "--target", 1e-9)
        assert status == 0 and "T=0" in out


def test_a_study_and_validate_take_time_zero_in_a_grid(write, tmp_path):
    model = write("m.dft", PAND.format(0.25))
    assert surebound.sweep(model, time=[0, 1], seed=1, out=tmp_path / "s")[0].estimate == pytest.approx(
        0.25, rel=1e-9, abs=0
    )
    checked = surebound.validate(model, time=[0, 1], seed=1)
    assert [entry.time for entry in checked] == [1] and "time 0" in checked.warnings[0].message


@pytest.mark.slow
@pytest.mark.parametrize("verb", [surebound.exact, surebound.estimate])
def test_a_repair_from_a_failed_state_is_unused_only_until_failure(write, verb):
    def unused(**options):
        return [own.message for own in verb(write("m.prism", CREW), **options).warnings if own.code == "unused-rule"]

    assert unused(measure="steady-unavailability") == []
    assert [message.split(": ")[-1] for message in unused(time=1)] == [
        "this rule never fires before the system fails"
    ] * 2
