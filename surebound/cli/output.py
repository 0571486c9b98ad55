"""Everything that the command line prints, and its exit status."""

import contextlib
import io
import json
import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import typer

from surebound.inputs.options import Progress
from surebound.results.entries import Results
from surebound.version import __version__
from sysmodel.errors import LimitError, SureboundError
from sysmodel.rules.hooks import ANNOUNCEMENTS

DONE = 0
MISSED = 1
BAD_INPUT = 2
LIMITED = 3
CRASHED = 70  # EX_SOFTWARE of sysexits.h
INTERRUPTED = 130
PIPE_CLOSED = 141  # as a shell reports SIGPIPE

_REPORT = (
    "error: surebound {version} has crashed. That is a fault in surebound, and says nothing about your system.\n"
    "  Please report it, with the lines above, the command, and the model if you can share it."
)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"note: {record.getMessage()}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Goes round each command. Left to Python or Typer, a mishap would exit with 1, which means a missed target."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the stream's code page lacks must not lose the result
            stream.reconfigure(errors="backslashreplace")
    notes = _Notes()
    ANNOUNCEMENTS.setLevel(logging.INFO)
    ANNOUNCEMENTS.addHandler(notes)
    try:
        try:
            yield
        finally:
            ANNOUNCEMENTS.removeHandler(notes)
            sys.stdout.flush()
    except typer.Exit:
        raise
    except SureboundError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(LIMITED if isinstance(error, LimitError) else BAD_INPUT) from None
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        raise typer.Exit(PIPE_CLOSED) from None
    except MemoryError:
        print("error: the memory ran out", file=sys.stderr)
        raise typer.Exit(LIMITED) from None
    except Exception:
        traceback.print_exc()
        print(_REPORT.format(version=__version__), file=sys.stderr)
        raise typer.Exit(CRASHED) from None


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
        if warning.code != "hooks":  # which was printed before the code ran
            print(f"warning: {warning.message}", file=sys.stderr)
    if as_json:
        json.dump(results.to_dict(), sys.stdout, allow_nan=False, indent=2)
        print()
    elif results.results:
        print(results)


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
    except (KeyboardInterrupt, SureboundError) as stop:
        _print(getattr(stop, "partial", None), as_json)
        raise
    _print(results, as_json)
    then(results)
    raise typer.Exit(_status(results, status))
