"""Print to a terminal: results go to stdout, and notes and progress to stderr."""

import contextlib
import json
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from slopewatch.alerts.incidents.actions import describe
from slopewatch.alerts.incidents.history import ending
from slopewatch.model.records import Action, Alert
from slopewatch.model.serialization import public_document, to_document
from slopewatch.model.times import SECOND_NS, to_iso
from slopewatch.version import __version__


def command_line(*arguments: object) -> str:
    """Format a command that the user can paste, also where slopewatch is not on the PATH."""
    program = ["slopewatch"]
    if shutil.which("slopewatch") is None:
        is_script = Path(sys.argv[0]).name == "slopewatch"
        program = [sys.argv[0]] if is_script else [sys.executable, "-m", "slopewatch"]
    return shlex.join([*program, *map(str, arguments)])


def print_json(value: Any) -> None:
    """Print a value as strict JSON, on one line."""
    print(json.dumps(to_document(value), allow_nan=False))


def print_notes(notes: Iterable[str]) -> None:
    """Print the caveats of a result to stderr."""
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def print_survey(result: Any, as_json: bool, *tables: Iterable[Sequence[str]]) -> None:
    """Print a survey's result as JSON with the release that computed it, or else its tables.

    Args:
        result: A record, or the document that was made of one.
    """
    if as_json:
        document = result if isinstance(result, Mapping) else public_document(result)
        print_json({**document, "version": __version__})
    else:
        print("\n\n".join("\n".join(table_lines(list(rows))) for rows in tables))


def alert_line(alert: Alert) -> str:
    """Format an alert transition as a heading and an indented message."""
    is_over = alert.state == "cleared" and alert.severity != "info"
    words = ending(alert) if is_over else alert.message
    what = f"{alert.station}  {alert.kind}  {alert.state} ({alert.severity})"
    return f"{to_iso(alert.time_ns)}  {what}  [{alert.id}]\n    {words}"


def action_line(action: Action) -> str:
    """Format what a person did as a heading and an indented sentence."""
    time = to_iso(action.time_ns // SECOND_NS * SECOND_NS)
    return f"{time}  {action.station}  {action.action}\n    {describe(action)}"


def print_alerts(alerts: Iterable[Alert], as_json: bool, actions: Iterable[Action] = ()) -> None:
    """Print alert transitions as a JSON array, or as text with people's actions among them."""
    if as_json:
        print_json([public_document(alert) for alert in alerts])
        return
    lines = [(alert.time_ns, alert_line(alert)) for alert in alerts]
    lines += [(action.time_ns, action_line(action)) for action in actions]
    print("\n".join(line for _, line in sorted(lines, key=itemgetter(0))) or "No alerts.")


def print_actions(actions: Iterable[Action], as_json: bool) -> None:
    """Print what people did, as text or as a JSON array."""
    if as_json:
        documents = map(public_document, actions)
        print_json([{key: one[key] for key in one if key != "judged"} for one in documents])
    else:
        print("\n".join(map(action_line, actions)) or "No actions.")


def progress_bar() -> Progress:
    """Create a progress bar. Where stderr is no terminal, only its last state is printed."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=4,
    )


@contextlib.contextmanager
def staged_progress() -> Iterator[Callable[..., None]]:
    """Yield a callback `(stage, done, total)` that shows a bar for each stage."""
    tasks: dict[str, TaskID] = {}
    with progress_bar() as bar:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bar.add_task(stage)
            bar.update(tasks[stage], completed=done, total=total)

        yield update


def optional_cell(value: object, template: str) -> str:
    """Fill a `str.format` template with a value, or give a dash for None."""
    return "-" if value is None else template.format(value)


def table_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """Align rows of cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
