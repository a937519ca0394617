"""Build the report's tables of incidents, and of what people did."""

from collections.abc import Iterator, Sequence

from slopewatch.alerts.incidents.actions import describe
from slopewatch.alerts.incidents.timeline import Incident
from slopewatch.model.records import Action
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
    told = (f"{history.message_of(alert)} [{alert.id}]" for alert in incident.alerts)
    outcome = _outcome(incident, incident.acknowledgements(history.actions))
    return [kind, _minute(incident.raised_ns), "\n".join(told), "\n".join(outcome)]


def _outcome(incident: Incident, acknowledgements: Sequence[Action]) -> Iterator[str]:
    for action in acknowledgements:
        who = f" by {action.who}" if action.who else ""
        why = f": {action.reason}" if action.reason else "."
        yield f"Acknowledged{who}, {format_time(action.time_ns)}{why}"
    if incident.cleared_ns is not None:
        yield f"Ended {format_time(incident.cleared_ns)}."
        yield from incident.endings
        return
    yield from (f"Part of it has ended. {ending}" for ending in incident.endings)
    is_unseen = incident.severity != "info" and not acknowledgements
    yield "Still open." + " Nobody has acknowledged it." * is_unseen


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
