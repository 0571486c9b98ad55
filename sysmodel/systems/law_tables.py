"""A component's laws, timers and behaviour, from tables of the TOML format. Petri nets take the same laws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sysmodel.parsing.sections import Section
from sysmodel.systems import laws
from sysmodel.systems.dependencies import Behaviour, Choice, Timer
from sysmodel.systems.formula_text import read_formula
from sysmodel.systems.formulas import Formula, call
from sysmodel.systems.laws import Law

Entries = Mapping[str, Section]

RATE_UNITS = {"rate": 1.0, "per_million_hours": 1e-6, "fit": 1e-9}
_SHAPES = (laws.WEIBULL, laws.LOGNORMAL, laws.ERLANG, laws.UNIFORM, laws.HISTOGRAM, "fixed")
TIME_KEYS = (*RATE_UNITS, "mean", *_SHAPES)
LIFE_KEYS = (*RATE_UNITS, "mttf", "probability", *_SHAPES)
_REPAIRS = ("repair_rate", "mttr", "repair")
SOFT_FAULTS = {"transient": ("arrives", "ends"), "intermittent": ("arrives", "benign", "active")}
COMPONENT_KEYS = (
    *LIFE_KEYS,
    *_REPAIRS,
    "initial",
    "life",
    "recovery",
    *SOFT_FAULTS,
    "coverage",
    "detection",
    "dormancy",
)


def formula(section: Section) -> Formula:
    if isinstance(section.value, bool):
        raise section.error(f"expected a number or a formula, not {str(section.value).lower()}")
    with section.blame():
        return read_formula(section.value)


def one_of(section: Section, entries: Entries, keys: Sequence[str], needed: bool = True) -> str | None:
    given = [key for key in keys if key in entries]
    if len(given) > 1 or (needed and not given):
        raise section.error(f"give {'only one' if given else 'one'} of {', '.join(given or keys)}")
    return given[0] if given else None


def _histogram(section: Section) -> Law:
    given = section.table(required=["edges", "weights"])
    edges, weights = (list(map(formula, given[key].items())) for key in ("edges", "weights"))
    if not weights or len(edges) != len(weights) + 1:
        found = f"it has {len(weights)} weights for {len(edges)} edges" if weights else "the histogram is empty"
        raise section.error(found, "Give a weight for each bin, and one more edge than that.")
    return Law(laws.HISTOGRAM, (edges[0], *(x for pair in zip(edges[1:], weights, strict=True) for x in pair)))


def law(key: str, section: Section) -> Law:
    if key in RATE_UNITS:
        rate = formula(section)
        return Law(laws.EXPONENTIAL, (rate if key == "rate" else call("mul", rate, RATE_UNITS[key]),))
    if key in ("mean", "mttf", "mttr"):
        return Law(laws.EXPONENTIAL, (call("div", 1.0, formula(section)),))
    if key in ("probability", "fixed"):
        return Law(laws.FIXED if key == "probability" else laws.CONSTANT, (formula(section),))
    if key == laws.HISTOGRAM:
        return _histogram(section)
    names = list(laws.ARGUMENTS[key])
    given = section.table(*names[2:], required=names[:2])
    return Law(key, tuple(formula(given[name]) if name in given else 0.0 for name in names))


def _choice(section: Section) -> Choice:
    if not isinstance(section.value, Mapping):
        raise section.error("say what this number is", "Write { rate = ... }, { mean = ... } or { fixed = ... }.")
    entries = section.table(*TIME_KEYS, "when", "when_down")
    key = one_of(section, entries, TIME_KEYS) or ""
    condition = one_of(section, entries, ("when", "when_down"), False)
    return Choice(law(key, entries[key]), **({condition: entries[condition].text()} if condition else {}))


def timer(section: Section | None) -> Timer:
    if section is None:
        return ()
    choices = tuple(map(_choice, section.items() if isinstance(section.value, list | tuple) else [section]))
    if not choices or not all(choice.when or choice.when_down for choice in choices[:-1]):
        raise section.error("list one or more laws, each but the last with `when` or `when_down`")
    return choices


def component(section: Section, entries: Entries, life: Law | None, inherited: Behaviour) -> tuple[Law, Behaviour]:
    """What the entries leave out comes from the component's type. A life of its own replaces the type's repair too."""
    changes: dict[str, Any] = {key: timer(entries[key]) for key in ("life", "recovery") if key in entries}
    changes |= {key: formula(entries[key]) for key in ("coverage", "dormancy") if key in entries}
    for fault in entries.keys() & SOFT_FAULTS:
        stages = entries[fault].table(required=SOFT_FAULTS[fault])
        changes[fault] = tuple(timer(stages[stage]) for stage in SOFT_FAULTS[fault])
    if "detection" in entries:
        given = entries["detection"].table("discovery", required=["probability"])
        changes |= {"detection": formula(given["probability"]), "discovery": timer(given.get("discovery"))}
    if (key := one_of(section, entries, LIFE_KEYS, needed=life is None)) is not None:
        life = law(key, entries[key])
        changes["repair"] = ()
    assert life is not None
    repair: Timer = ()
    if (key := one_of(section, entries, _REPAIRS, needed=False)) is not None:
        repair = timer(entries[key]) if key == "repair" else (Choice(law(key.removeprefix("repair_"), entries[key])),)
        life = Law(laws.EXPONENTIAL, life.args[:1]) if life.kind == laws.REPAIRABLE else life
        changes["repair"] = repair
    if repair and life.kind == repair[0].law.kind == laws.EXPONENTIAL and repair == (Choice(repair[0].law),):
        initial = formula(entries["initial"]) if "initial" in entries else 0.0
        life = Law(laws.REPAIRABLE, (*life.args, *repair[0].law.args, initial))
        changes["repair"] = ()
    elif "initial" in entries:
        raise entries["initial"].error(
            "only a component with an exponential life and repair has an initial probability"
        )
    behaviour = replace(inherited, **changes)
    return life, inherited if behaviour == inherited else behaviour
