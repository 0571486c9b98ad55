"""Writes a diagram as a stand-alone function in Python, C or Fortran.

The function sums positive terms, so it stays accurate for tiny unreliabilities, which an expanded
polynomial would not.
"""

from collections.abc import Iterator, Sequence

from exact.diagrams.diagram import Diagram
from exact.polynomials.expansions import identifiers
from sysmodel.errors import Location, ModelError
from sysmodel.systems import laws
from sysmodel.systems.system import System

_KINDS = (laws.FIXED, laws.EXPONENTIAL, laws.REPAIRABLE, laws.WEIBULL, laws.LOGNORMAL)

_PYTHON = '''"""unreliability(t) is the chance that the system is down at time t."""

import math

# For each component, its law (0 fixed, 1 exponential, 2 repairable, 3 Weibull, 4 lognormal) and three numbers.
LAWS = [
{laws}
]
# For each node from 2 on: its component, and the nodes that follow if that is up, and down.
NODES = [
{nodes}
]


def chances(law, a, b, c, t):
    if law == 0:
        return a, 1 - a
    if law == 2:
        r = max(a + b, 1e-300)
        left, gone = math.exp(-r * t), -math.expm1(-r * t)
        return c * left + a / r * gone, (1 - c) * left + b / r * gone
    if law == 4:
        z = (math.log(max(t, 1e-300)) - a) / (b * math.sqrt(2))
        return math.erfc(-z) / 2, math.erfc(z) / 2
    hazard = a * t if law == 1 else (max(t - c, 0) / a) ** b
    return -math.expm1(-hazard), math.exp(-hazard)


def unreliability(t):
    components, values = [chances(*law, t) for law in LAWS], [0.0, 1.0]
    for component, low, high in NODES:
        down, up = components[component]
        values.append(down * values[high] + up * values[low])
    return values[{root}]
'''

_C = """/* unreliability(t) is the chance that the system is down at time t, or NAN if memory runs out. */
#include <math.h>
#include <stdlib.h>

/* For each component, its law (0 fixed, 1 exponential, 2 repairable, 3 Weibull, 4 lognormal) and three numbers. */
static const double laws[][4] = {{
{laws}
}};
/* For each node from 2 on: its component, and the nodes that follow if that is up, and down. */
static const int nodes[][3] = {{
{nodes}
}};

static void chances(const double *law, double t, double *down, double *up) {{
    double a = law[1], b = law[2], c = law[3];
    if (law[0] == 0) {{
        *down = a, *up = 1 - a;
    }} else if (law[0] == 2) {{
        double r = fmax(a + b, 1e-300), left = exp(-r * t), gone = -expm1(-r * t);
        *down = c * left + a / r * gone, *up = (1 - c) * left + b / r * gone;
    }} else if (law[0] == 4) {{
        double z = (log(fmax(t, 1e-300)) - a) / (b * sqrt(2));
        *down = erfc(-z) / 2, *up = erfc(z) / 2;
    }} else {{
        double hazard = law[0] == 1 ? a * t : pow(fmax(t - c, 0) / a, b);
        *down = -expm1(-hazard), *up = exp(-hazard);
    }}
}}

double unreliability(double t) {{
    double *values = malloc(({size} + 2 * {components}) * sizeof *values), *down, *up, result;
    if (!values) return NAN;
    down = values + {size}, up = down + {components}, values[0] = 0, values[1] = 1;
    for (int i = 0; i < {components}; i++) chances(laws[i], t, down + i, up + i);
    for (int n = 2; n < {size}; n++) {{
        const int *node = nodes[n - 2];
        values[n] = down[node[0]] * values[node[2]] + up[node[0]] * values[node[1]];
    }}
    result = values[{root}];
    free(values);
    return result;
}}
"""

_FORTRAN = """! unreliability(t) is the chance that the system is down at time t.
double precision function unreliability(t)
  implicit none
  double precision, intent(in) :: t
  ! For each component, its law (0 fixed, 1 exponential, 2 repairable, 3 Weibull, 4 lognormal) and three numbers.
  double precision, save :: laws(4, 0:{components} - 1)
  ! For each node from 2 on: its component, and the nodes that follow if that is up, and down.
  integer, save :: nodes(3, 2:{size} - 1)
  double precision, allocatable :: values(:), down(:), up(:)
  double precision :: a, b, c, x
  integer :: i
{laws}
{nodes}
  allocate(values(0:{size} - 1), down(0:{components} - 1), up(0:{components} - 1))
  do i = 0, {components} - 1
    a = laws(2, i); b = laws(3, i); c = laws(4, i)
    select case (nint(laws(1, i)))
    case (0)
      down(i) = a; up(i) = 1 - a
    case (2)
      x = max(a + b, 1d-300)
      down(i) = c * exp(-x * t) + a / x * gone(x * t); up(i) = (1 - c) * exp(-x * t) + b / x * gone(x * t)
    case (4)
      x = (log(max(t, 1d-300)) - a) / (b * sqrt(2d0))
      down(i) = erfc(-x) / 2; up(i) = erfc(x) / 2
    case default
      x = a * t
      if (nint(laws(1, i)) == 3) x = (max(t - c, 0d0) / a)**b
      down(i) = gone(x); up(i) = exp(-x)
    end select
  end do
  values(0) = 0; values(1) = 1
  do i = 2, {size} - 1
    values(i) = down(nodes(1, i)) * values(nodes(3, i)) + up(nodes(1, i)) * values(nodes(2, i))
  end do
  unreliability = values({root})
contains
  double precision function gone(h)  ! 1 - exp(-h), with no cancellation
    double precision, intent(in) :: h
    gone = 2 * tanh(h / 2) / (1 + tanh(h / 2))
  end function
end function
"""

_LANGUAGES = {
    ".py": (_PYTHON, "    ({0}),  # {2}", "    ({0}),"),
    ".c": (_C, "    {{{0}}}, /* {2} */", "    {{{0}}},"),
    ".f90": (_FORTRAN, "  data laws(:, {1}) / {0} /  ! {2}", "  data nodes(:, {1}) / {0} /"),
}
EXTENSIONS = tuple(_LANGUAGES)


def _law_rows(system: System) -> Iterator[Sequence[float]]:
    values = system.formulas.values(0.0)
    for component in system.components.values():
        yield [_KINDS.index(component.law.kind), *component.law.numbers(values), 0.0, 0.0][:4]


def source_code(system: System, diagram: Diagram, extension: str) -> str:
    """The diagram must have no modules."""
    if system.free_form or diagram.root < 2:
        reason = "some probabilities are formulas of the time" if system.free_form else "the top event is constant"
        raise ModelError(f"no function is written, since {reason}", Location(system.name))
    for law in (law for law in system.laws if law.kind not in _KINDS):
        raise ModelError(f"no function is written for {law.kind} lives", Location(system.name), "Export to .txt.")
    template, law_line, node_line = _LANGUAGES[extension]
    exponent = "d" if extension == ".f90" else "e"
    names = [name[:40] for name in identifiers(system.components)]
    numbers = (", ".join(f"{float(x):.16e}".replace("e", exponent) for x in row) for row in _law_rows(system))
    rows = (f"{diagram.sources[level]}, {low}, {high}" for level, low, high in diagram.nodes[2:].tolist())
    return template.format(
        laws="\n".join(law_line.format(row, i, names[i]) for i, row in enumerate(numbers)),
        nodes="\n".join(node_line.format(row, n) for n, row in enumerate(rows, 2)),
        components=len(names),
        size=len(diagram.nodes),
        root=diagram.root,
    )
