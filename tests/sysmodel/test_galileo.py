"""Galileo files: closed forms for each gate, and random trees solved with and without each shortcut."""

import math
import random

import pytest
from helpers import cli, holds

import surebound

Q = -math.expm1(-1)
AB = "a lambda=1; b lambda=1;"
TWO_STAGES = 1 - 2 / math.e


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"t 2of3 a b c; {AB} c lambda=1;", 3 * Q**2 - 2 * Q**3),
        (f"t pand a b; {AB}", Q**2 / 2),
        (f"t por a b; {AB}", -math.expm1(-2) / 2),
        (f"t pand a g; g or a b; {AB}", -math.expm1(-2) / 2),
        (f"t pand-excl b g; g or a c; {AB} c prob=0;", Q**2 / 2),
        (f"t or u c; u pand< a g; g or a b; {AB} c lambda=1;", Q),
        (f"t csp a b; {AB}", TWO_STAGES),
        (f"t hsp a b; {AB}", Q**2),
        ("t hsp a b; a lambda=1; b lambda=1 dorm=0;", TWO_STAGES),
        (f"t csp a g; g or b c; {AB} c lambda=0;", TWO_STAGES),
        (f"t or u v; u csp a c; v csp b c; {AB} c lambda=1;", 1 - 3 * math.exp(-2)),
        (f"t and a b; s seq a b; {AB}", TWO_STAGES),
        (f"t and a c; m mutex a b; {AB} c prob=1;", -math.expm1(-2) / 2),
        (f"t and a b f; f fdep c a b; {AB} c lambda=1;", Q + (1 - Q) * Q**2),
        (f"t and a b; f pdep=0.25 c a b; {AB} c lambda=1;", Q / 4 + (1 - Q / 4) * Q**2),
        (f"t and a b; f fdep a b; g fdep b a; {AB}", -math.expm1(-2)),
        ("t csp a b; a prob=0.25; b lambda=1;", Q / 4),
        ("t or a; a lambda=1 phases=2;", TWO_STAGES),
        ("t csp a b; a prob=0.25; b lambda=1 phases=2;", TWO_STAGES / 4),
        ("t or a; a shape=2 rate=2;", -math.expm1(-0.25)),
        ("t or a; a mean=-1 stddev=1;", (1 + math.erf(math.sqrt(0.5))) / 2),
        ("t or a; a lambda=1 repair=5;", Q),
    ],
)
def test_closed_form(text, expected, write):
    path = write("t.dft", f'toplevel "t"; /* a\ncomment */ {text} // more')
    assert surebound.exact(path, time=1).value == pytest.approx(expected, rel=1e-9, abs=0)
    assert holds(surebound.estimate(path, time=1, seed=1, confidence=0.9999, rel_error=0.05).interval, expected)


def test_parameters_and_repaired_spares(write):
    path = write("t.dft", "param x; toplevel t; t csp a b; a lambda=2*x repair=1; b lambda=2*x repair=1;")
    assert surebound.exact(path, measure="mttf", set={"x": 0.005}).value == pytest.approx(1.02e4, rel=1e-9, abs=0)
    assert "the parameter x has no value" in cli("exact", path, "--time", 1)[2]


def test_the_order_of_dependents_is_used_and_warned_of(write):
    first, second = (
        surebound.exact(
            write(
                "t.dft",
                f"toplevel t; t or p d; p pand a b; f fdep c {order}; a lambda=0; b lambda=0; c lambda=1; d prob=0;",
            ),
            time=1,
        )
        for order in ("a b", "b a")
    )
    assert (first.value, second.value) == (pytest.approx(Q, rel=1e-10, abs=0), 0)
    assert first.warnings[0].code == "order" and "left to right" in first.warnings[0].message
    assert not surebound.exact(
        write("u.dft", f"toplevel t; t csp a b; f fdep c a b; {AB} c lambda=1;"), time=1
    ).warnings


def random_tree(generator):
    lines, events = [], []

    def event():
        events.append(f"e{len(events)}")
        lines.append(f"{events[-1]} lambda={generator.choice([0.5, 1])} dorm={generator.choice([0, 0.5])};")
        return events[-1]

    def gate(kind, inputs):
        lines.append(f"g{len(lines)} {kind} {' '.join(inputs)};")
        return f"g{len(lines) - 1}"

    spare = gate(generator.choice(["or", "and", "wsp"]), [event(), event()])
    pool = [event(), event(), event(), gate("wsp", [event(), spare]), gate("wsp", [event(), spare])]
    pool += [gate(generator.choice(["and", "or", "pand", "por", "vot2"]), generator.sample(pool, 3)) for _ in range(2)]
    gate(
        generator.choice(["fdep", "pdep=0.5"]), [generator.choice([*pool, event()]), *generator.sample(events[:-1], 2)]
    )
    gate(generator.choice(["seq", "mutex"]), generator.sample(events, 2) if generator.random() < 0.4 else [event()])
    top = gate("vot2", [*pool[-2:], event()])
    return "\n".join([f"toplevel {top};", *lines])


@pytest.mark.parametrize("seed", range(25))
def test_decomposing_and_forgetting_change_nothing(seed, write):
    path = write("t.dft", random_tree(random.Random(seed)))
    whole = surebound.exact(path, time=1, max_faults=99)
    assert surebound.exact(path, time=1).value == pytest.approx(whole.value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t 2of3 a b;", "t is 2of3, but has 2 inputs"),
        ("t andd a b;", "Did you mean and?"),
        ("t or a i; i 2insp4 b;", "inspections are not supported"),
        ("t or c; c lambda=1 repl=2;", "repl= is not supported"),
        ("t or c; c lambda=1 lamda=2;", "lamda= is not supported"),
        ("t or c; c lambda=0,5;", "decimal point"),
        ("t or c; c lambda=-1;", "rate must be 0 or more"),
        ("t or a; f fdep a t;", "its member t is a gate"),
        ("t or u v; u wsp a b; v wsp a b;", "already has it as its primary"),
        ("t or u v; u csp a c; v hsp b c; c lambda=1;", "so it needs dorm="),
        ("t pand a c; c lambda=1 repair=1;", "pand is not supported together with repair"),
        ("t or a x;", "t uses x, which is not defined"),
        ("t or a b", "does not end with ;"),
    ],
)
def test_bad_input(text, message, write):
    status, _, err = cli("exact", write("bad.dft", f"toplevel t; {AB}\n{text}"), "--time", 1)
    assert status == 2 and message in err and "bad.dft:2" in err


def test_an_ignored_attribute_is_named(write):
    found = surebound.exact(write("t.dft", "toplevel a; a lambda=1 interval=2;"), time=1)
    assert [warning.message.split()[-1] for warning in found.warnings] == ["interval="]
