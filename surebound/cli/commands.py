"""The commands. Each passes its options, under the same names, to the verb of its name."""

from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

import surebound
from surebound.cli import options as o
from surebound.cli import output
from surebound.cli.output import DONE, LIMITED, MISSED
from surebound.verbs.report import check_paths

Given = dict[str, Any]
Status = Callable[[Any, Given], int]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _version(asked: bool) -> None:
    if asked:
        print(f"surebound {surebound.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """How likely is a fault-tolerant system to fail, when the answer is 1e-9 or 1e-25?

    Exit status: 0 done; 1 engines disagree or the target is missed; 2 bad input; 3 a limit stopped it short;
    70 a fault in surebound; 130 interrupted.
    """


def _call(command: str, options: Given, status: Status) -> None:
    """An option that was not given keeps the verb's own default."""
    given = {name: value for name, value in options.items() if value is not None and value not in ((), [])}
    models = given.pop("models", None)
    as_json = given.pop("as_json")
    page = given.pop("report", None)
    plot = given.pop("plot", None)

    def verb(progress: Any) -> Any:
        check_paths(page, plot)
        for name in given.keys() & o.FROM_TEXT.keys():
            given[name] = o.FROM_TEXT[name](given[name])
        return getattr(surebound, command)(models, progress=progress, **given)

    def then(results: Any) -> None:
        if page or plot:
            surebound.report(results, out=page, plot=plot, options={"files": " ".join(models or ()), **given})

    output.run(verb, as_json, lambda entry: status(entry, given), then)


def _sampled(entry: Any, given: Given) -> int:
    """The status of an entry of any engine. A fixed count of paths is done when it is reached."""
    if isinstance(entry, surebound.Estimate):
        counted = (
            entry.status == "budget" and entry.replications == given.get("replications") and "rel_error" not in given
        )
        return DONE if entry.status == "converged" or counted or entry.diagnostics.get("impossible") else LIMITED
    return DONE if getattr(entry, "status", "complete") == "complete" else LIMITED


def _bounded(entry: Any, _: Given) -> int:
    proved = entry.survives.proved if entry.survives else True
    return MISSED if proved is False else DONE if proved and entry.status == "complete" else LIMITED


def _judged(entry: Any, _: Given) -> int:
    return {"agree": DONE, "disagree": MISSED}.get(entry.verdict, LIMITED)


def _command(name: str, help: str, *own: Parameter, status: Status = lambda *_: DONE) -> None:
    """A command has its `own` parameters, and a flag for each of its verb's options."""

    def run(**given: Any) -> None:
        with output.guarded():
            _call(name, given, status)

    flags = (o.flag(key, option) for key, option in getattr(surebound, name).options.items() if option.typed)
    last = [parameter for parameter in own if parameter in (o.REPORT, o.PLOT)]
    parameters = [*(parameter for parameter in own if parameter not in last), *flags, *last, o.JSON]
    vars(run)["__signature__"] = Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=help)(run)


_PAGES = (o.REPORT, o.PLOT)
_command("estimate", "Estimate by sampling, with an interval and SURE bounds.", o.MODELS, *_PAGES, status=_sampled)
_command("bounds", "Give guaranteed lower and upper bounds, with no sampling.", o.MODELS, status=_bounded)
_command("exact", "Give the exact value, with a bound on its error.", o.MODELS)
_command(
    "validate",
    "Hold the engines against each other, or against a claimed value.",
    o.OPTIONAL_MODELS,
    *_PAGES,
    status=_judged,
)
_command(
    "sweep",
    "Solve at many points, into a study. The same command resumes it.",
    o.MODELS,
    o.STUDY,
    *_PAGES,
    status=_sampled,
)
_command("check", "Read a model, summarise it and warn. Solves nothing, and runs no hook.", o.MODELS)
_command("network", "Measure a network's structure, and find its weak links.", o.MODELS, *_PAGES)
_command("convert", "Write a model in another format.", o.MODELS, o.OUT)


@app.command()
def report(
    study: Annotated[str, typer.Argument(metavar="STUDY", show_default=False)],
    out: Annotated[str | None, typer.Option(metavar="FILE", help="The page; STUDY.html by default.")] = None,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Write the main chart: .png, .svg or .pdf.")] = None,
    csv: Annotated[str | None, typer.Option(metavar="FILE", help="Write a row for each point.")] = None,
) -> None:
    """Write a study, finished or not, as one HTML page."""
    with output.guarded():
        print(*surebound.report(study, out=out, plot=plot, csv=csv), sep="\n")


@app.command()
def examples(
    folder: Annotated[str, typer.Argument(metavar="[DIR]", help="Where to put them.")] = "surebound-examples",
) -> None:
    """Copy the shipped examples to a folder."""
    with output.guarded():
        print(*surebound.examples(folder), sep="\n")
