"""Open-PSA's `unit`. The standard's built-ins work in hours, and no unit is converted."""

from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.readers.xml import Element
from sysmodel.systems.formulas import TIME, Call, Formula, Parameter

_HOURS = ("hours", "hours-1")
_PLAIN = ("", "bool", "int", "float", "demands")
_YEARS = ("years", "years-1")
BUILT_INS = ("exponential", "glm", "weibull", "periodic_test")


class Units:
    """Gathers the units that a model states, and refuses those that would be taken for hours."""

    def __init__(self) -> None:
        self._declared: dict[str, str] = {TIME: "hours"}
        self._built_ins: list[tuple[Call, Element]] = []

    def declare(self, name: str, definition: Element) -> None:
        self._declared[name] = definition.optional("unit").lower()

    def check_use(self, element: Element, name: str | None) -> None:
        """A unit where a parameter is used must repeat its definition's. A number may only be in hours, or plain."""
        unit = element.optional("unit").lower()
        declared = self._declared.get(name or "", "")
        if unit in ("", declared) or (declared in _PLAIN and unit in (*_HOURS, *_PLAIN)):
            return
        if name is None or name == TIME:
            message = f"<{element.tag}> has the unit {unit}, but times are in hours, and no unit is converted"
        else:
            message = f"{name} is used with the unit {unit}, but defined with {declared or 'none'}"
        raise ModelError(message, element.where)

    def note(self, built_in: Call, element: Element) -> None:
        self._built_ins.append((built_in, element))

    def _source(self, formula: Formula, parameters: dict[str, Parameter]) -> str:
        """The parameter with a unit whose value this is, unscaled, or nothing."""
        seen = set()
        while True:
            if isinstance(formula, Call) and formula.op in ("uniform_deviate", "normal_deviate", "lognormal_deviate"):
                formula = formula.args[0]
            elif not isinstance(formula, str) or formula in seen:
                return ""
            elif self._declared[formula] not in _PLAIN:
                return formula
            else:
                seen.add(formula)
                formula = parameters[formula].formula

    def check(self, parameters: dict[str, Parameter]) -> list[Notice]:
        """An error if another unit goes straight into a built-in. Otherwise the model may convert it: one warning."""
        other = {name: unit for name, unit in self._declared.items() if unit not in (*_HOURS, *_PLAIN)}
        if not other:
            return []
        for built_in, element in self._built_ins:
            sources = [name for arg in built_in.args if (name := self._source(arg, parameters))]
            if not all(other.get(name) in _YEARS for name in sources):
                for name in filter(other.__contains__, sources):
                    raise _unconverted(name, other[name], element.tag, element.where)
        (name, unit), *rest = other.items()
        more = f", nor are the units of {len(rest):,} more" if rest else ""
        return [notice("unit", f"{name} has the unit {unit}, which is not converted{more}", parameters[name].where)]


def _unconverted(name: str, unit: str, tag: str, where: Location) -> ModelError:
    hint = "Give the value in hours or hours-1, or scale it with <mul> or <div>."
    return ModelError(f"{name} has the unit {unit}, but <{tag}> works in hours, and no unit is converted", where, hint)
