"""Find the command, run it, and turn its errors into a message and an exit status."""

import importlib
import io
import logging
import os
import sys
import time
from typing import Annotated

import typer

from slopewatch.model.errors import InputError, SlopewatchError
from slopewatch.version import __version__

# The command NAME is the function NAME in the module slopewatch.cli.NAME.
_COMMANDS = {
    "Start here": ("demo", "init", "check", "test-alert", "simulate"),
    "Monitor": ("run", "status", "replay"),
    "Act": ("acknowledge", "maintenance", "rebaseline", "rename", "retire"),
    "Results": ("export", "alerts", "report", "dashboards", "backtest"),
    "Survey": ("analyze", "events", "separate", "array", "invert"),
}
_MODULES = {"test-alert": "drill"}  # tools take any `test_` module or function for a test


def main() -> None:
    """Run the command line. Exits with 1 if a run or a check fails, and with 2 for bad input."""
    # Windows are spread over the cores, so threads inside each one would only get in the way.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # ° and names, in an ASCII locale
    try:
        _app(sys.argv[1] if len(sys.argv) > 1 else "")(prog_name="slopewatch")
    except SlopewatchError as error:
        print(f"slopewatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"slopewatch: {where}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)


def _app(first_argument: str) -> typer.Typer:
    """Build the application, importing only the command that was named, if one was."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,  # they would print local variables, and so secrets
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_common_options)
    panels = {name: panel for panel, names in _COMMANDS.items() for name in names}
    for name in [first_argument] if first_argument in panels else panels:
        word = _MODULES.get(name, name)
        command = getattr(importlib.import_module(f"slopewatch.cli.{word}"), word)
        app.command(name, rich_help_panel=panels[name])(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"slopewatch {__version__}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Print and exit."),
    ] = False,
) -> None:
    """Watch how an unstable slope rings in ambient noise, and say when that changes."""
    is_journald = "JOURNAL_STREAM" in os.environ  # which stamps each line by itself
    formatter = logging.Formatter(
        "%(levelname)s %(message)s" if is_journald else "%(asctime)s %(levelname)s %(message)s",
        "%Y-%m-%dT%H:%M:%SZ",
    )
    formatter.converter = time.gmtime
    handler = _StderrHandler()
    handler.setFormatter(formatter)
    logger = logging.getLogger("slopewatch")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)


class _StderrHandler(logging.Handler):
    """Looks stderr up for each line, so that lines appear above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:  # a log on a full disk must not stop the daemon
            self.handleError(record)
