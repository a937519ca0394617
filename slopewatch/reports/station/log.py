"""Build the report's tables of incidents, and of what people did."""

from collections.abc import Iterator, Sequence

from slopewatch.alerts.incidents.actions import describe
from slopewatch.alerts.incidents.timeline import Incident
from slopewatch.model.times import format_time
from slopewatch.reports.page import Block, Heading, TableBlock, Text
from slopewatch.reports.station.history import StationHistory
from slopewatch.reports.wording import counted

# What still reads as a summary; `slopewatch alerts` has the rest.
_MOST_INCIDENTS = 60
_MOST_NOTICES = 12
_MOST_ACTIONS = 60


def incident_log(histories: Sequence[StationHistory]) -> Iterator[Block]:
    """Yield the table of the period's incidents, and that of people's actions."""
    incidents = sorted(
        ((incident, history) for history in histories for incident in history.incidents),
        key=lambda pair: (
            pair[0].severity == "info",
            pair[0].cleared_ns is not None,
            not pair[0].is_about_the_slope,
            -pair[0].raised_ns,
        ),
    )
    serious = sum(incident.severity != "info" for incident, _ in incidents)
    shown = incidents[:serious][:_MOST_INCIDENTS] + incidents[serious:][:_MOST_NOTICES]
    if shown:
        yield TableBlock(
            ["Incident", "Raised", "What happened", "Outcome"],
            [_row(*pair) for pair in shown],
            "The alerts of one event share a row. Open incidents first, then the newest; notices "
            f"last.{_left_out(len(incidents) - len(shown), 'incident')}",
        )
    else:
        yield Text("No alert was open in this period.")
    yield from _actions(histories)


def _row(incident: Incident, history: StationHistory) -> list[str | Text]:
    if incident.severity == "info":
        kind = Text("Notice", "note")
    elif incident.is_about_the_slope:
        kind = Text(incident.severity.capitalize(), incident.severity)
    else:
        kind = Text("Fault", "unknown")
    outcome = ["Still open."]
    if incident.cleared_ns is not None:
        outcome = [f"Ended {format_time(incident.cleared_ns)}."]
    outcome += incident.endings
    seen = incident.acknowledgements(history.actions)
    for action in seen:
        who, why = (
            f" by {action.who}" * bool(action.who),
            f": {action.reason}" * bool(action.reason),
        )
        outcome.append(f"Acknowledged{who}, {format_time(action.time_ns)}{why}")
    if not seen and incident.cleared_ns is None and incident.severity != "info":
        outcome.append("Nobody has acknowledged it.")
    told = (f"{history.message_of(alert)} [{alert.id}]" for alert in incident.alerts)
    return [kind, _minute(incident.raised_ns), "\n".join(told), "\n".join(outcome)]


def _actions(histories: Sequence[StationHistory]) -> Iterator[Block]:
    actions = [
        action
        for history in histories
        for action in history.actions
        if (action.until_ns or action.time_ns) >= history.start_ns
    ]
    actions.sort(key=lambda action: -action.time_ns)
    if actions:
        yield Heading("What people did")
        yield TableBlock(
            ["When", "Station", "Who, what and why"],
            [[_minute(a.time_ns), a.station, describe(a)] for a in actions[:_MOST_ACTIONS]],
            f"Newest first.{_left_out(len(actions) - _MOST_ACTIONS, 'action')}",
        )


def _minute(time_ns: int) -> str:
    return format_time(time_ns).removesuffix(" UTC")


def _left_out(count: int, noun: str) -> str:
    return f" `slopewatch alerts` lists {counted(count, f'more {noun}')}." if count > 0 else ""
