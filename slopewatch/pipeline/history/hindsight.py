"""`backtest --journal`: the stored windows, judged again under a config. It writes nothing."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.records import Alert, Expectation
from slopewatch.model.times import format_time
from slopewatch.pipeline.backtest import Backtest
from slopewatch.pipeline.gauges.weather import Gauges
from slopewatch.pipeline.history.identities import has_curves
from slopewatch.pipeline.history.stored import Stored, StoredWindows
from slopewatch.pipeline.judge import Judge, Judgement
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.provenance import Provenances, settings_of
from slopewatch.storage.journal.entries import Weather
from slopewatch.storage.journal.reader import JournalReader


def judge_journal(
    config: Config,
    station: str | None,
    *,
    with_trend: bool = False,
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None,
) -> Backtest:
    """Judge one station's stored windows, or those of all in the config. Raises InputError."""
    if station is not None:
        config.require_station(station, "--station")
    alerts: list[Alert] = []
    trend: list[tuple[int, Expectation]] = []
    notes: list[str] = []
    with JournalReader(config.data_dir) as journal:
        names = [
            name for name in ([station] if station else config.stations) if journal.span_ns(name)
        ]
        if not names:
            whose = station or "any station in the config"
            raise InputError(f"{journal.path} has no windows of {whose}")
        if with_trend:
            names = names if station else [n for n in names if n not in config.references]
            if len(names) != 1:
                raise InputError("--trend takes one station's windows; choose it with --station")
        for name in names:
            windows = _Rejudged(name, config, journal)
            for judgement in windows.judgements(progress):
                alerts += judgement.verdict.alerts
                expectations = judgement.verdict.expectations if with_trend else ()
                trend += [(judgement.window.end_ns, one) for one in expectations]
            notes += windows.notes()
    alerts.sort(key=lambda alert: (alert.time_ns, alert.station))
    return Backtest(alerts, trend, "\n".join(notes))


class _Rejudged:
    def __init__(self, name: str, config: Config, journal: JournalReader) -> None:
        self._name, self._config, self._journal = name, config, journal
        self._provenances = Provenances(journal)
        self._judge = Judge(name, config, self._provenances)
        self._gauges = Gauges(name, config.stations[name], journal, RateLimitedLog())
        self._gauges.rewind()
        self._count = self._without_curves = 0

    def judgements(self, progress: Callable[[str, int, int], None]) -> Iterator[Judgement]:
        windows = StoredWindows(self._judge, self._journal)
        while windows.advance():
            for stored in windows.read():
                window = self._judge.follow(stored.window)
                judgement = windows.judge_again(stored, window, self._weather(stored), stored.stack)
                yield judgement
                self._count += 1
                self._without_curves += bool(window.psd) and not has_curves(window)
            progress(f"Judging {self._name}", round(100 * windows.share), 100)

    def notes(self) -> Iterator[str]:
        name, (first_ns, last_ns) = self._name, self._journal.span_ns(self._name) or (0, 0)
        condition = self._judge.monitor.status()["condition"]
        yield (
            f"{name}: {self._count} windows from {format_time(first_ns)} to "
            f"{format_time(last_ns)}, which end with the condition {condition}."
        )
        if self._without_curves:
            yield (
                f"{name}: {self._without_curves} of them have lost their curves, so a change "
                "there cannot be put down to a noise source."
            )
        then = self._provenances.settings_at(name, last_ns)
        now = settings_of(self._config, name, {})
        if then and (keys := _changed_keys(then, now)):
            yield (
                f"{name}: {', '.join(keys)} cannot change windows that are already measured; "
                "try that with `replay --trial DIR`."
            )

    def _weather(self, stored: Stored) -> Weather:
        """Ask the config's gauges, and take the stored reading where one of them has none."""
        end_ns = stored.window.end_ns
        before_ns = stored.before_ns or end_ns - self._judge.step_ns
        known = self._gauges.read(before_ns, end_ns, stored.weather)
        self._gauges.settle()
        return known


def _changed_keys(then: Mapping[str, Any], now: Mapping[str, Any], path: str = "") -> list[str]:
    """List the dotted keys whose values differ. One that a release has added does not."""
    keys = []
    for key in sorted(then.keys() & now.keys()):
        if isinstance(then[key], Mapping) and isinstance(now[key], Mapping):
            keys += _changed_keys(then[key], now[key], f"{path}{key}.")
        elif then[key] != now[key]:
            keys.append(path + key)
    return keys
