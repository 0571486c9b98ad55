"""The verb `sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from surebound.inputs.models import ModelLike
from surebound.inputs.options import ForSweep, PathLike, takes

if TYPE_CHECKING:
    from surebound.studies.study import Study


@takes(ForSweep)
def sweep(model: ModelLike, *, out: PathLike, **given: Unpack[ForSweep]) -> "Study":
    """Solve a model at many points, and keep the work in a study file. The same call again resumes it.

    `vary` maps each parameter to a list of values, or to text as on the command line. docs/studies.md has the rest.

    Parameters
    ----------
    model
        A file name or several, what `load` or `system` gave, a builder, a Petri net, or a NetworkX graph.
    out
        The study file to start or resume.

    Returns
    -------
    Study

    Examples
    --------
    >>> study = surebound.sweep("triad.ast", vary={"LAMBDA": "1e-5:1e-3:3:log"}, seed=1, out="rates.study")
    >>> [f"{point.estimate:.0e}" for point in study]
    ['2e-12', '2e-10', '4e-08']
    """
    from surebound.studies.conduct import conduct

    return conduct(model, Path(out), given)
