"""The daemon: sources, workers, journal and forwarders, run as one."""

import asyncio
import contextlib
import logging
import resource
import sqlite3
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, NoReturn
from urllib.parse import urlsplit

from slopewatch.config.connections import SeedLinkSource
from slopewatch.config.model import Config, Source
from slopewatch.daemon import status, systemd
from slopewatch.daemon.flow import Flow
from slopewatch.daemon.health import DaemonHealth, as_shown
from slopewatch.daemon.recent import RecentPackets
from slopewatch.daemon.sources import source_link, source_name, stations_on
from slopewatch.model.errors import InputError
from slopewatch.model.records import Alert, Packet
from slopewatch.pipeline.forwarders import Forwarders, mqtt_name
from slopewatch.pipeline.intake import Intake
from slopewatch.pipeline.links import Link
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.naming import keep_name
from slopewatch.pipeline.network import Pipeline
from slopewatch.pipeline.trial import refuse_to_forward_a_trial
from slopewatch.pipeline.workers import Workers, core_count, local_workers
from slopewatch.storage.journal.entries import Health
from slopewatch.storage.journal.lock import exclusive
from slopewatch.storage.journal.retention import prune
from slopewatch.storage.journal.schema import keep_reserve
from slopewatch.storage.journal.writer import Journal
from slopewatch.storage.waveforms import WaveformArchive

logger = logging.getLogger(__name__)

_STATIONS_FOR_ONE_WORKER = 16  # a thread keeps up with so many, and saves a process's memory
# How often it looks at the clock, logs a rebuild's progress, prunes, and stores its own figures:
_TICK_S, _PROGRESS_S, _TIDY_S, _HEALTH_S = 1, 10, 30, 300
_FINISH_S = 1.5  # for windows in flight, so that a stop takes seconds
_DELIVERY_S = 5  # a working broker takes an alert well within this
_ROUTE_PATIENCE_S = 60  # a route fails only while a message waits, so it is soon reported


@contextlib.contextmanager
def open_daemon(config: Config, *, simulated: bool = False) -> Iterator["Daemon"]:
    """Lock the data_dir and build the daemon. With `simulated`, no window is out of date."""
    if not config.sources:
        raise InputError("sources: `run` needs one, like `- {type: seedlink, address: HOST:18000}`")
    refuse_to_forward_a_trial(config)
    is_small = len(config.stations) <= _STATIONS_FOR_ONE_WORKER
    with (
        exclusive(config.data_dir),
        Journal(config.data_dir) as journal,
        local_workers(config.workers or (1 if is_small else core_count())) as workers,
    ):
        keep_reserve(journal.path)
        yield Daemon(keep_name(config, journal), journal, workers, simulated)


class Daemon:
    """The running service."""

    def __init__(self, config: Config, journal: Journal, workers: Workers, simulated: bool) -> None:
        self.page_url: str | None = None
        self._config = config
        self._journal = journal
        self._log = RateLimitedLog()
        clock = (lambda: None) if simulated else time.time_ns
        on_alert = (lambda alert: None) if simulated else _log_alert  # the demo tells them itself
        self.pipeline = Pipeline(
            config, journal, self._log, announce=True, on_alert=on_alert, clock=clock
        )
        self.pipeline.listen()
        self.pipeline.commit()
        self._intake = Intake(config, journal, self.pipeline.gauges, self._log)
        self._forwarders = Forwarders(config, journal, self.pipeline)
        self._flow = Flow(
            *(self._intake, self.pipeline, journal, workers),
            before_commit=self._flush_archive_if_due,  # stored windows are never asked for again
            on_commit=self._forwarders.wake,
        )
        self._archive = WaveformArchive(config.archive) if config.archive else None
        self._uplinks = [*self._forwarders.links, *self._heartbeat()]
        silence_s = config.alerts.silence_s
        patience_s = dict.fromkeys(self._uplinks, silence_s)
        patience_s |= dict.fromkeys(self._forwarders.routes, min(silence_s, _ROUTE_PATIENCE_S))
        self._health = DaemonHealth(config.daemon_name, journal, patience_s)
        self._recent = RecentPackets(config)
        self._sources = [self._source_link(source) for source in config.sources]
        self._stations_by_link = {source_name(s): stations_on(config, s) for s in config.sources}
        self._figures = status.journal_figures(config, journal)
        self._about = {"started": status.heading(config)["time"], "simulated": simulated}
        self._ticked_s = self._all_sent_s = time.monotonic()
        self._archived: list[int | None] = []
        self._serial_stations: set[str] = set()

    async def run(self, stop: asyncio.Event) -> None:
        """Watch until `stop` is set, and then save what is unfinished."""
        async with contextlib.AsyncExitStack() as servers:
            await self._open_servers(servers)
            self._flow.dispatch()
            jobs = [link.keep_up() for link in (*self._sources, *self._uplinks)]
            jobs += [self._flow.collect(), self._rebuild(), self._tick(), self._tidy()]
            tasks = [asyncio.create_task(job) for job in (*jobs, stop.wait())]
            logger.info(
                "watching %d station(s); the journal is %s",
                len(self._config.stations),
                self._journal.path,
            )
            if self._config.mqtt is None and not self._config.notify:
                logger.warning("with no notify or mqtt settings, alerts are stored but not sent")
            systemd.notify("READY=1")
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            systemd.notify("STOPPING=1")
            for task in tasks:
                task.cancel()
            await asyncio.gather(
                asyncio.wait(tasks, timeout=_FINISH_S), self._flow.finish(_FINISH_S)
            )
            for task in ended:
                task.result()
            await self._flow.record(self._save_unfinished)

    def status(self) -> status.Status:
        """Return the status document."""
        links = (*self._sources, *self._uplinks)
        problems = [f"{link.name}: {link.fault}" for link in links if link.fault]
        own_alerts = self._health.open_alerts
        problems += [a.message for subject, a in own_alerts.items() if subject.fault == "disk"]
        problems += [conflict.words for conflict in self._forwarders.conflicts()]
        stations = {
            name: shown | self._arrivals(name)
            for name, shown in self.pipeline.shown.items()
            if name in self._config.stations or shown["open_alerts"]
        }
        problems += map(status.departure, sorted(stations.keys() - self._config.stations.keys()))
        stalled, not_ready = self._stalled(), self._why_not_ready()
        return {
            **status.heading(self._config),
            **self._about,
            "running": True,
            "healthy": not stalled and self._journal.fault is None,
            "ready": not not_ready,
            "not_ready": not_ready,
            "problems": problems + stalled,
            "open_alerts": as_shown(own_alerts.values(), self._health.acknowledged),
            "stations": stations,
            "links": {k.name: {"connected": k.connected, "fault": k.fault} for k in links},
            **self._figures,
            "queues": {**self._figures["queues"], "windows": self._flow.windows_waiting},
        }

    def _heartbeat(self) -> list[Link]:
        if (url := self._config.heartbeat_url) is None:
            return []
        from slopewatch.alerts.delivery.heartbeat import beat

        return [Link("heartbeat_url", partial(beat, url, lambda: not self._why_not_ready()))]

    def _why_not_ready(self) -> list[str]:
        return [*self._stalled(), *self._why_no_alert_gets_out(), *self._unwatched()]

    def _stalled(self) -> list[str]:
        is_moving = not self._flow.is_stuck and time.monotonic() - self._ticked_s < _TIDY_S
        return [] if is_moving else ["The pipeline has stopped making progress."]

    def _why_no_alert_gets_out(self) -> Iterator[str]:
        for link in self._forwarders.routes:
            if link.fault or not link.connected:
                yield f"{link.name}: {link.fault or 'not tried yet'}; a message waits."
        for link in self._forwarders.links:
            if self._config.mqtt is not None and link.name == mqtt_name(self._config):
                waiting = self._figures["queues"]["mqtt"]
                if link.fault or not link.connected:
                    yield f"{link.name}: {link.fault or 'not connected'}; {waiting} alert(s) wait."
                elif waiting and time.monotonic() - self._all_sent_s > _DELIVERY_S:
                    yield f"{link.name}: {waiting} alert(s) have not been delivered."

    def _unwatched(self) -> Iterator[str]:
        for name, why_not in self.pipeline.unwatched.items():
            if why_not is None and name in self._config.stations:
                links = [k for k in self._sources if name in self._stations_by_link[k.name]]
                is_cut_off = all(link.fault and not link.connected for link in links)
                if links and is_cut_off and self.pipeline.stations[name].is_slope:
                    why_not = self._silence_cause(name)
            if why_not is not None:
                yield f"{name} is not being watched. {why_not}"

    def _arrivals(self, name: str) -> dict[str, Any]:
        if name not in self._config.stations:
            return dict.fromkeys(("lag_s", "silent_s", "note"))
        return {**self._freshness(name), "note": self._intake.note(name)}

    def _source_link(self, source: Source) -> Link:
        async def take(packet: Packet) -> None:
            self._recent.add(packet)
            if self._archive and self._intake.wants(packet.station, packet.channel):
                self._archive.add(packet)
            if isinstance(source, SeedLinkSource):
                await self._flow.add_when_there_is_room(packet)
            elif station := self._flow.add(packet):  # a serial line cannot be told to wait
                self._serial_stations.add(station)

        return source_link(source, self._config, self._journal, self._intake, self._log, take)

    async def _open_servers(self, servers: contextlib.AsyncExitStack) -> None:
        """Open the status page and the control socket. A failure is logged, and no more."""
        try:
            await servers.enter_async_context(
                status.serve_status(self._config.data_dir, self.status)
            )
        except OSError as error:
            logger.warning("`slopewatch status` will not reach this daemon: %s", error)
        if (http := self._config.http) is None:
            return
        from slopewatch.daemon.web import serve

        try:
            page = serve(self._config, self.status, self._recent)
            self.page_url = await servers.enter_async_context(page)
            self._forwarders.page_port = urlsplit(self.page_url).port
            logger.info("the status page is at %s", self.page_url)
        except OSError as error:
            logger.warning(
                "there is no status page, since %s:%d cannot be had (%s); change http.port",
                *(http.host, http.port, error.strerror or error),
            )

    async def _rebuild(self) -> NoReturn:
        """Rebuild damaged state in short steps, between which the other stations run."""
        told_s = time.monotonic()
        while self.pipeline.rebuilding:
            if time.monotonic() - told_s > _PROGRESS_S:
                told_s, name = time.monotonic(), self.pipeline.rebuilding[0].name
                logger.info("%s: %s", name, self.pipeline.unwatched[name])
            await self._flow.record(self.pipeline.rebuild_step)
        while True:  # a job that ends would stop the daemon
            await asyncio.Event().wait()

    async def _tick(self) -> NoReturn:
        while True:
            await asyncio.sleep(_TICK_S)
            self._intake.give_up_on_dead_channels()
            self._flow.dispatch()
            causes = {name: self._silence_cause(name) for name in self._config.stations}
            await self._flow.record(lambda causes=causes: self._on_the_clock(causes))  # type: ignore[misc]
            self._ticked_s = time.monotonic()
            if not self._flow.is_stuck:
                systemd.notify("WATCHDOG=1")

    def _on_the_clock(self, silence_causes: dict[str, str | None]) -> None:
        self.pipeline.judge_overdue()
        self.pipeline.watch_silence(silence_causes.__getitem__)
        self.pipeline.obey_commands()
        rivals = (conflict.words for conflict in self._forwarders.conflicts() if conflict.is_alive)
        self.pipeline.raise_alerts(
            self._health.check(is_stalled=self._flow.is_stuck, second_writer=next(rivals, None))
        )

    async def _tidy(self) -> NoReturn:
        tidied_s = noted_s = -float("inf")
        while True:
            await asyncio.sleep(_TICK_S)
            began_s = time.monotonic()
            self._figures = await asyncio.to_thread(
                status.journal_figures, self._config, self._journal
            )
            if not self._figures["queues"]["mqtt"]:
                self._all_sent_s = time.monotonic()
            await asyncio.sleep(20 * (time.monotonic() - began_s))  # a long queue is slow to count
            if (
                began_s - tidied_s > _TIDY_S
                or self._figures["journal_mb"] > self._config.journal.max_mb
            ):
                tidied_s = began_s
                await asyncio.to_thread(self._flush_archive)
                with contextlib.suppress(sqlite3.OperationalError):  # the disk watch reports it
                    await asyncio.to_thread(prune, self._journal, self._config)
            if self._config.influxdb is not None and began_s - noted_s > _HEALTH_S:
                noted_s = began_s
                await self._note_health()

    async def _note_health(self) -> None:
        now = self.status()
        queues = now["queues"]
        health = Health(
            daemon={
                **{f"queue_{name}": queues[name] for name in ("windows", "influxdb", "mqtt")},
                "set_aside": queues["set_aside"],
                "journal_mb": now["journal_mb"],
                "disk_free_mb": now["disk_free_mb"],
                "memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            },
            stations={
                name: {**self._freshness(name), "dropped_packets": feed.dropped_packets}
                for name, feed in self._intake.feeds.items()
            },
        )
        name = self._config.daemon_name
        await self._flow.record(lambda: self._journal.add(name, time.time_ns(), health))
        self._forwarders.wake()

    def _freshness(self, name: str) -> dict[str, float | None]:
        feed = self._intake.feeds[name]
        silent_s = None if feed.heard_s is None else round(time.monotonic() - feed.heard_s, 1)
        return {"lag_s": status.lag_s(feed.latest_ns or feed.measured_ns), "silent_s": silent_s}

    def _silence_cause(self, name: str) -> str | None:
        for link in self._sources:
            if link.fault and not link.connected and name in self._stations_by_link[link.name]:
                return f"{link.name}: {link.fault}"
        return self._intake.why_overdue(name)

    def _flush_archive_if_due(self) -> None:
        if self._archive is not None:
            measured = [station.measured_ns for station in self.pipeline.stations.values()]
            if measured != self._archived:
                self._archived = measured
                self._flush_archive()

    def _flush_archive(self) -> None:
        if self._archive is not None:
            try:
                self._archive.flush()
            except OSError as error:
                self._health.note_archive_fault(error.strerror or str(error))

    def _save_unfinished(self) -> None:
        self._flush_archive()
        for name in self._serial_stations:
            self._intake.save_tail(self._journal, name)


def _log_alert(alert: Alert) -> None:
    level = (
        logging.INFO if alert.severity == "info" or alert.state == "cleared" else logging.WARNING
    )
    logger.log(level, "%s %s [%s]: %s", alert.kind, alert.state, alert.id, alert.message)
