"""Everything that the command line prints, and its exit status."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

import typer

from surebound.inputs.options import Progress
from surebound.results.entries import Results
from sysmodel.errors import LimitError, SureboundError

DONE = 0
MISSED = 1
BAD_INPUT = 2
LIMITED = 3
INTERRUPTED = 130


@contextlib.contextmanager
def _progress() -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere, only the one line that explains a slow first run."""
    bar = None
    task = None
    announced = False
    if sys.stderr.isatty():
        from rich import console, progress

        columns = (progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TaskProgressColumn())
        bar = progress.Progress(*columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False)
        task = bar.add_task("reading", total=None)

    def report(stage: str, done: int, total: int) -> None:
        nonlocal announced
        if stage == "compiling" and not announced:
            announced = True
            print("Compiling. This can take a minute, and is kept for later runs.", file=sys.stderr)
        if bar is not None and task is not None:
            bar.update(task, description=stage, completed=done, total=total or None)

    with bar or contextlib.nullcontext():
        yield report


def _print(results: Results[Any] | None, as_json: bool) -> None:
    if results is None:
        return
    for warning in results.warnings:
        print(f"{'note' if warning.code == 'hooks' else 'warning'}: {warning.message}", file=sys.stderr)
    if as_json:
        json.dump(results.to_dict(), sys.stdout, allow_nan=False, indent=2)
        print()
    elif results.results:
        print(results)


def fail(error: SureboundError) -> typer.Exit:
    print(f"error: {error}", file=sys.stderr)
    return typer.Exit(LIMITED if isinstance(error, LimitError) else BAD_INPUT)


def _status(results: Results[Any], status: Callable[[Any], int]) -> int:
    """A study is expected to meet its target at some points only, so there the target sets no status."""
    statuses = set(map(status, results))
    study = vars(results)
    if solved := study.get("analysis", {}).get("solved"):
        return LIMITED if solved["value"] is None or not study["complete"] else DONE
    statuses.add(DONE if study.get("complete", True) else LIMITED)
    answers = {"yes": DONE, "no": MISSED, "undecided": LIMITED}
    if results.command != "sweep":
        statuses |= {answers[entry.target.answer] for entry in results if getattr(entry, "target", None)}
    return MISSED if MISSED in statuses else max(statuses)


def run(
    verb: Callable[[Progress], Results[Any]],
    as_json: bool,
    status: Callable[[Any], int],
    then: Callable[[Any], None],
) -> None:
    """Run a verb, print what it gives, pass that to `then`, and exit with the worst `status` of its entries."""
    try:
        # Whatever a hook prints must stay out of the results.
        with _progress() as progress, contextlib.redirect_stdout(sys.stderr):
            results = verb(progress)
    except KeyboardInterrupt as stop:
        _print(getattr(stop, "partial", None), as_json)
        print("interrupted", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    except SureboundError as error:
        _print(getattr(error, "partial", None), as_json)
        raise fail(error) from None
    _print(results, as_json)
    try:
        then(results)
    except SureboundError as error:
        raise fail(error) from None
    raise typer.Exit(_status(results, status))
