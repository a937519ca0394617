"""`slopewatch status`: each station's lag, each queue and each open alert."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from slopewatch.cli.options import ConfigArgument, JsonFlag, Overrides
from slopewatch.model.times import format_duration, format_time, from_iso, seconds_to_ns

_COLUMNS = (  # heading, key and template
    ("frequency", "frequency_hz", "{:.3f} Hz"),
    ("change", "change_percent", "{:+.1f} %"),
    ("detects", "detectable_percent", "{:.1f} %"),
    ("strike", "strike_deg", "{:.0f}°"),
    ("last window", "time", "{}"),
)


def status(
    config: ConfigArgument,
    as_json: JsonFlag = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Exit with 1 if a slope is unwatched or no alert can get out."
        ),
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Show each station's condition and lag, each queue and each open alert."""
    from slopewatch.config.loading import load_config
    from slopewatch.daemon.status import read_status
    from slopewatch.reports.terminal import print_json

    document = read_status(load_config(config, overrides, secrets=False))
    if as_json:
        print_json(document)
    elif check:
        print("ready" if document["ready"] else "not ready", *document["not_ready"], sep="\n")
    else:
        print("\n".join(_lines(document)))
    if not document["ready"] if check else document["running"] and not document["healthy"]:
        raise typer.Exit(1)


def _lines(document: dict[str, Any]) -> list[str]:
    from slopewatch.reports.terminal import table_lines

    is_running, stations = document["running"], document["stations"]
    state = f"running since {document['started']}" if is_running else "NOT RUNNING"
    lines = [f"slopewatch {document['version']}, {document['name']}: {state}"]
    lines += [f"! {problem}" for problem in document["problems"]]
    headings = ["station", "condition", *(heading for heading, _, _ in _COLUMNS), "lag"]
    rows = (_station_row(station, is_running) for station in stations.values())
    lines += ["", *table_lines([headings, *rows])]
    for name, station in stations.items():
        lines += [f"{name}: {remark}" for remark in _remarks(station, document["time"]) if remark]
    queues = (f"{name} {count}" for name, count in document["queues"].items() if count is not None)
    lines += ["", f"Queues: {', '.join(queues).replace('_', ' ')}"]
    lines += [f"{name}: {_link_state(name, link)}" for name, link in document["links"].items()]
    if document["journal_mb"] is not None:
        lines.append(
            f"Journal: {document['journal_mb']} MB, with {document['disk_free_mb']} MB free"
        )
    holders = [*stations.items(), (document["name"], document)]
    alerts = [line for name, holder in holders for line in _incident_lines(name, holder)]
    return [*lines, "", *(["Open alerts:", *alerts] if alerts else ["No open alerts."])]


def _incident_lines(name: str, holder: dict[str, Any]) -> Iterator[str]:
    """List the open alerts of a station or the daemon, each incident under its gravest."""
    from slopewatch.alerts.delivery.messages import one_line
    from slopewatch.alerts.incidents.advice import advice

    incidents = defaultdict(list)
    for alert in holder.get("open_alerts", ()):  # an older daemon lacks this key and the next
        incidents[alert.get("incident", alert["id"])].append(alert)
    place = f"{name} ({label})" if (label := one_line(holder.get("label") or "")) else name
    for lead, *others in incidents.values():
        yield f"{place}  {_alert_heading(lead)}"
        yield f"    {one_line(lead['message'])}"
        for alert in others:
            yield f"    Also {_alert_heading(alert)}  {one_line(alert['message'])}"
        if lead["severity"] != "info":
            yield f"    {advice(lead['kind'], lead['severity'])}"


def _alert_heading(alert: dict[str, Any]) -> str:
    seen = ", acknowledged" if alert["acknowledged"] else ""
    return f"{alert['kind']} ({alert['severity']}{seen})  [{alert['id']}]"


def _station_row(station: dict[str, Any], is_running: bool) -> list[str]:
    from slopewatch.alerts.incidents.advice import is_weak
    from slopewatch.reports.terminal import optional_cell

    condition, lag_s = station["condition"], station["lag_s"]
    if not is_running:
        condition = f"NOT WATCHED (was {condition})" if station["time"] else "NOT WATCHED"
    elif is_weak(station.get("detectable_percent")):
        condition += " (weak watch)"
    cells = (optional_cell(station.get(key), template) for _, key, template in _COLUMNS)
    lag = "no data" if lag_s is None else format_duration(seconds_to_ns(lag_s))
    return [station["station"], condition, *cells, lag]


def _remarks(station: dict[str, Any], now: str) -> Iterator[str | None]:
    from slopewatch.alerts.incidents.advice import is_weak

    yield from (station.get("reason"), station.get("note"))
    if is_weak(step_percent := station.get("detectable_percent")):
        yield f"The watch is weak: a change of less than {step_percent:.1f} % would go unseen."
    if (until := station.get("maintenance_until")) and from_iso(until) > from_iso(now):
        yield f"In maintenance until {format_time(from_iso(until))}."


def _link_state(name: str, link: dict[str, Any]) -> str:
    if link["connected"]:  # a route is tried only when there is something to send
        return "nothing has failed" if name.startswith("notify.") else "connected"
    is_idle = name == "heartbeat_url" and not link["fault"]
    return "not called until the daemon is ready" if is_idle else "not connected"
