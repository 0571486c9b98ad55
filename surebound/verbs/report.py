"""The verb `report`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surebound.files import write_file
from surebound.inputs import arguments
from surebound.inputs.options import PathLike
from surebound.results.entries import Results
from sysmodel.errors import Location, ModelError

PLOTS = (".png", ".svg", ".pdf")


def check_paths(out: PathLike | None, plot: PathLike | None) -> None:
    if plot is not None:
        arguments.one_of("plot", Path(plot).suffix.lower(), PLOTS)
    if out is not None and Path(out).suffix.lower() not in (".html", ".htm"):
        raise ModelError("a report's name ends in .html", Location(str(out)))
    for path in (Path(name) for name in (out, plot) if name is not None):
        if not path.parent.is_dir():
            raise ModelError("cannot write the file: its folder does not exist", Location(str(path)))


def report(
    study: PathLike | Results[Any],
    *,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    csv: PathLike | None = None,
    options: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write a study, or what a verb returned, as an HTML page, a chart or CSV.

    Parameters
    ----------
    study
        A study file, or `Results`.
    out, plot, csv
        The page, the main chart (.png, .svg or .pdf), and a row for each point. By default, STUDY.html.
    options
        Shown on the page as what would reproduce the results.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> [path.name for path in surebound.report(surebound.exact("triad.ast", time=[1, 10]), csv="triad.csv")]
    ['triad.csv']
    """
    from surebound.reports import charts, page
    from surebound.studies.sheets import csv_text
    from surebound.studies.study import load_study

    results = study if isinstance(study, Results) else load_study(study)
    if not isinstance(study, Results):
        out = f"{study}.html" if out is plot is csv is None else out
        if any(Path(name).resolve() == Path(study).resolve() for name in (out, plot, csv) if name is not None):
            raise ModelError("that would replace the study", Location(str(study)))
    check_paths(out, plot)
    if out is not None:
        write_file(Path(out), page.page(results, options or {}))
    if csv is not None:
        write_file(Path(csv), csv_text(results.flat_rows()))
    if plot is not None:
        if (first := next(charts.charts(results, page.target_of(results)), None)) is None:
            raise ModelError("there is nothing to plot yet", Location(str(plot)))
        write_file(Path(plot), charts.picture(first[1], Path(plot).suffix.lower()[1:]))
    return [Path(name) for name in (out, plot, csv) if name is not None]
