"""Sorts the attributes of a graph that give no law: harmless, worth a warning, or bearing on the answer."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import takewhile
from typing import Any

from sysmodel import limits
from sysmodel.errors import Location, ModelError
from sysmodel.parsing.unused import Unused
from sysmodel.readers.cells import NOTES
from sysmodel.readers.failure_data import KNOWN, is_blank, meaning, words


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


_LABELS = "id key label name title type url edgeid edgelabel linkid linkname nodeid sharedname suid selected"
_LAYOUT = (
    "x y z pos position longitude latitude lon lat graphics labelgraphics color colour size viz hierarchic edgeanchor"
)
_ZOO_ITEMS = (
    "country internal hyperedge geocodeappend geocodecountry geocodeid linklabel linknote linktype linkspeed "
    "linkspeedraw linkspeedunits"
)
_ZOO_GRAPH = (
    "access backbone commercial customer datemodifier datemonth dateobtained datetype dateyear developed geoextent "
    "geolocation ix lastaccess lastprocessed layer network networkdate provenance source sourcegitversion testbed "
    "toolsetversion transit"
)
_HARMLESS = _set(f"{_LABELS} {_LAYOUT} {_ZOO_ITEMS}") | NOTES
_HARMLESS_IN_GRAPH = _HARMLESS | _set(f"{_ZOO_GRAPH} creator version author multigraph")
_FAILURE_WORD = re.compile(
    r"fail|repair|restor|^mt[tb][a-z]{1,2}$|^mdt$|reliab|avail|^prob(abilit.*)?$|^lambda$|hazard|weibull|"
    r"outage|downtime|uptime|lifetime|^(fit|afr|pfd|pfh|ccf|λ|μ)$"
)
_DESCRIPTIVE = NOTES | _set(
    "cost costs price date last year mode cause code id ref reference crew team count ticket tickets "
    "bandwidth capacity ports bps kbps mbps gbps mbit gbit"
)
_COLOUR = _set("r g b")  # Gephi's; an r on its own may be a reliability
_OTHER_LAW = re.compile(r"weibull|log.?normal|erlang", re.IGNORECASE)
_STRUCTURE = _set("graph node edge")
_ONE_WAY = _set("directed isdirected oneway unidirectional simplex")
_TWO_WAY = _set("undirected twoway bidirectional bidirected both mutual duplex")
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1", "1.0", "directed"), True),
    **dict.fromkeys(("false", "no", "n", "0", "0.0", "undirected"), False),
}


def is_directed(value: object, where: Location | None, name: str = "directed") -> bool:
    if (flag := _FLAGS.get(str(value).strip().lower())) is None:
        choices = "true or false" if name == "directed" else "directed or undirected"
        raise ModelError(f"{name} is {choices}, not {value!r}", where)
    return flag


def _is_descriptive(name: str) -> bool:
    """Whether a name speaks of a cost, a date or the like. What follows "per" is a unit, such as "year"."""
    return not _DESCRIPTIVE.isdisjoint(takewhile(lambda word: word != "per", words(name)))


def about_failure(name: str) -> bool:
    """Whether a name speaks of failure or repair, and does not merely describe it."""
    return any(map(_FAILURE_WORD.search, words(name))) and not _is_descriptive(name)


def _is_misplaced(name: str) -> bool:
    """Whether a name would be read on another kind of item, unnested, or without what follows it in brackets."""
    stem = re.split(r"[(\[]", name)[0]
    return any(meaning(part, kind) for part in (stem, stem.rpartition(".")[2]) for kind in ("link", "node"))


def _one_way(name: str, value: str) -> bool | None:
    """What an attribute says of its link's direction, if anything."""
    joined, flag = "".join(words(name)), _FLAGS.get(value.lower())
    if flag is not None and joined in _ONE_WAY | _TWO_WAY:
        return flag == (joined in _ONE_WAY)
    if joined not in _ONE_WAY | _TWO_WAY and (said := "".join(words(value))) in _ONE_WAY | _TWO_WAY:
        return said in _ONE_WAY
    return None


def _leaves(name: str, value: object, depth: int = 0) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping) and depth < limits.NESTING:
        for inner, own in value.items():
            yield from _leaves(f"{name}.{inner}", own, depth + 1)
    elif not is_blank(value):
        yield name, str(value).strip()


def _is_quantity(text: str) -> bool:
    return bool(re.match(r"[\s\[(<>~=+-]*[.,]?\d", text)) and not re.match(r"\d+([-/.])\d\d?\1\d+$|\d{4}-\d\d-", text)


class Unread:
    """Reports the attributes of one `kind` of item ("link", "node" or "graph") that give no law."""

    def __init__(self, unused: Unused, kind: str, noun: str) -> None:
        self._unused = unused
        self._kind = kind
        self._noun = noun
        self._harmless = _HARMLESS_IN_GRAPH if kind == "graph" else _HARMLESS

    def report(self, items: Iterable[tuple[Mapping[str, Any], Location]]) -> None:
        """Each name is judged once. To bear on the answer it must have a number, or a law's name, as a value."""
        numbers: dict[str, Location] = {}
        texts: dict[str, Location] = {}
        skipped: dict[str, bool] = {}
        for attributes, where in items:
            for name, value in attributes.items():
                if name not in skipped:
                    skipped[name] = "".join(words(name)) in self._harmless or self._gives_law(name)
                if skipped[name] or (name in _COLOUR and attributes.keys() >= _COLOUR):
                    continue
                if name in _STRUCTURE and isinstance(value, Mapping) and ("id" in value or "source" in value):
                    raise ModelError(f"this {self._kind} has another {name} inside it", where, "Is a ] misplaced?")
                for leaf, text in _leaves(name, value):
                    if _OTHER_LAW.fullmatch(text):
                        self._unused.add(self._noun, leaf, where, bearing=True)
                    if not (leaf.lower() in ("weight", "value") and text in ("1", "1.0")):  # Gephi's default
                        (numbers if _is_quantity(text) else texts).setdefault(leaf, where)
        for name, where in numbers.items():
            if _is_descriptive(name):
                self._unused.add(self._noun, name, where)
            else:
                self._unused.add(self._noun, name, where, KNOWN, bearing=about_failure(name) or _is_misplaced(name))
        for name, where in texts.items():
            self._unused.add(self._noun, name, where)

    def _gives_law(self, name: str) -> bool:
        return self._kind != "graph" and meaning(name, self._kind) is not None


def check_direction(attributes: Mapping[str, Any], one_way: bool, forced: bool, where: Location) -> None:
    """Refuse an attribute that gives a link another direction than it has. `forced` is whether --directed was given."""
    for name, value in attributes.items():
        said = _one_way(name, str(value).strip()) if _may_give_direction(name) else None
        if said is not None and said != one_way and not forced:
            hint = "In CSV and GML, `directed` gives a link's direction; in GraphML, <edge directed=...>."
            way = "one-way" if one_way else "two-way"
            raise ModelError(f"this link is {way}, but its {name} is {value}, which is not read", where, hint)


@lru_cache(maxsize=1024)
def _may_give_direction(name: str) -> bool:
    return "".join(words(name)) in {*_ONE_WAY, *_TWO_WAY, "type", "direction", "directionality"}
