"""Word news for a duty officer: where, what to do, a link, and then the details.

A short message service cuts the text off, so what matters most comes first.
"""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias
from urllib.parse import quote

from slopewatch.alerts.delivery.news import News
from slopewatch.alerts.incidents.advice import advice
from slopewatch.alerts.incidents.history import ending
from slopewatch.model.records import Alert, Severity
from slopewatch.model.times import format_time

Urgency: TypeAlias = Severity | Literal["ended"]
_MOST_OTHERS = 3  # further alerts that one incident's message spells out
_MOST_LINES = 15  # incidents that a summary lists


@dataclass(frozen=True)
class Message:
    """One notification, in plain text."""

    title: str
    body: str
    urgency: Urgency


@dataclass(frozen=True)
class Wording:
    """Words the messages of one daemon."""

    daemon: str
    labels: Mapping[str, str | None]  # by configured station
    page_url: str | None
    config_file: str  # for commands that can be pasted

    def message(self, news: Sequence[News], dropped: int = 0) -> Message:
        """Word all news, gravest first, as one message. `dropped` endings are only counted."""
        return self._single(news[0]) if len(news) == 1 else self._summary(news, dropped)

    def test(self, alert: Alert) -> Message:
        """Word a test alert."""
        places = [self._place(station) for station in self.labels]
        more = f", and {len(places) - _MOST_OTHERS} more" if len(places) > _MOST_OTHERS else ""
        watched = f"Stations: {', '.join(places[:_MOST_OTHERS])}{more}."
        body = _lines(alert.message, self.page_url, watched, f"Test {alert.id}")
        return Message(f"TEST of slopewatch {self.daemon}", body, alert.severity)

    def _single(self, news: News) -> Message:
        others = [f"Also: {alert.message}" for alert in news.others[:_MOST_OTHERS]]
        if len(news.others) > _MOST_OTHERS:
            others.append(f"And {len(news.others) - _MOST_OTHERS} more alert(s) of this incident.")
        if news.cleared is None:
            details = [news.lead.message, *others, _when(news), self._acknowledging(news)]
        else:
            details = [ending(news.cleared), f"It was: {news.lead.message}", _when(news)]
        body = _lines(_to_do(news), self._link(news.lead.station), *details)
        return Message(self._heading(news), body, _urgency(news))

    def _summary(self, news: Sequence[News], dropped: int) -> Message:
        first, more = news[0], dropped + max(len(news) - _MOST_LINES, 0)
        pressing = (item for item in news if not item.cleared and item.lead.severity != "info")
        body = _lines(
            *dict.fromkeys(map(_to_do, (first, *pressing))),
            self.page_url,
            self._acknowledging(first),
            *(f"- {self._heading(item)}. {_in_brief(item)}" for item in news[:_MOST_LINES]),
            f"- And {more} more: `{self._command('alerts')}` lists all." if more else None,
        )
        title = f"{self._heading(first)}, and {len(news) + dropped - 1} more (summary)"
        return Message(title, body, _urgency(first))

    def _heading(self, news: News) -> str:
        severity = news.lead.severity
        state = {
            "new": severity.upper(),
            "worse": f"{severity.upper()}, worse,",
            "reminder": f"STILL {severity.upper()}",
            "ended": f"ENDED {severity}" if news.is_known else f"RAISED AND ENDED, {severity},",
        }[news.occasion]
        return f"{state} at {self._place(news.lead.station)}: {news.lead.kind.replace('_', ' ')}"

    def _acknowledging(self, news: News) -> str | None:
        if news.cleared or news.lead.severity == "info":
            return None
        if news.acknowledged:
            return "Someone has acknowledged it."
        command = self._command("acknowledge", news.lead.id)
        if news.lead.severity == "critical":
            return f"This is repeated until someone runs: {command}"
        return f"To say that you are dealing with it: {command}"

    def _command(self, name: str, *arguments: str) -> str:
        return shlex.join(["slopewatch", name, self.config_file, *arguments])

    def _place(self, station: str) -> str:
        label = one_line(self.labels.get(station) or "")
        return f"{label} ({station})" if label else station

    def _link(self, station: str) -> str | None:
        if self.page_url is None or station not in self.labels:
            return self.page_url
        return f"{self.page_url}#{quote(station)}"


def one_line(text: str) -> str:
    """Make a text safe in a subject, a log or a terminal: no line break, no control character."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def _to_do(news: News) -> str:
    lead = news.lead
    if news.cleared is None:
        return advice(lead.kind, lead.severity)
    if news.cleared.evidence.get("ended_by") == "reversal":
        return "Tell the seismologist: the change has reversed, and is not over."
    if lead.severity == "info" or lead.kind.endswith("_health"):
        return advice(lead.kind, "info")
    return "Tell the seismologist, who decides whether any measures can be lifted."


def _when(news: News) -> str:
    until = f", ended {format_time(news.cleared.time_ns)}" if news.cleared else ""
    return f"Alert {news.lead.id} of {format_time(news.lead.time_ns)}{until}."


def _in_brief(news: News) -> str:
    if news.cleared:
        return f"{_when(news)} {ending(news.cleared)}"
    return f"{_when(news)} {'Acknowledged. ' if news.acknowledged else ''}{news.lead.message}"


def _urgency(news: News) -> Urgency:
    return "ended" if news.cleared else news.lead.severity


def _lines(*lines: str | None) -> str:
    return "\n".join(one_line(line) for line in lines if line)
