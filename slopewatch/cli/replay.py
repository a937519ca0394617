"""`slopewatch replay`: the daemon's pipeline over files or a web service."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slopewatch.cli.options import ConfigArgument, EndOption, Overrides, StartOption, time_range_ns
from slopewatch.model.errors import InputError, SlopewatchError

if TYPE_CHECKING:
    from slopewatch.pipeline.replay import Replayed


def replay(
    config: ConfigArgument,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="Files, folders or an SDS tree."),
    ] = None,
    fdsn: Annotated[
        str | None,
        typer.Option("--fdsn", metavar="URL", help="Fetch from this FDSN web service instead."),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    scheduler: Annotated[
        str | None,
        typer.Option("--scheduler", metavar="ADDRESS", help="Measure on this Dask cluster."),
    ] = None,
    announce: Annotated[
        bool, typer.Option("--mqtt", help="Publish the alerts too, old as they are.")
    ] = False,
    backfill: Annotated[
        bool, typer.Option("--backfill", help="Also measure what the journal lacks, however old.")
    ] = False,
    trial: Annotated[
        Path | None,
        typer.Option(
            "--trial", metavar="DIR", help="Use a journal in this folder, and write to no server."
        ),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Run recorded data through the pipeline. If it is stopped, the same command carries on."""
    import signal
    from concurrent.futures import ThreadPoolExecutor

    from slopewatch.config.loading import load_config
    from slopewatch.pipeline.replay import replay_files, replay_service
    from slopewatch.pipeline.trial import TRIAL_CONFIG, begin_trial
    from slopewatch.reports.terminal import command_line, staged_progress

    if paths and fdsn is not None:
        raise InputError("give files or --fdsn, not both")
    if not paths and fdsn is None:
        raise InputError("give files or folders, or --fdsn URL")
    settings = load_config(config, overrides, secrets=trial is None)
    span_ns = time_range_ns(start, end)
    if trial is not None:
        if announce:
            raise InputError("a --trial writes to no server, so it cannot have --mqtt")
        settings, config = begin_trial(settings, trial), trial / TRIAL_CONFIG
    if announce and settings.mqtt is None:
        raise InputError(f"--mqtt needs an mqtt section in {config}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with staged_progress() as progress:
            how = span_ns, scheduler, announce, progress, backfill
            # In a thread, since a library may swallow a KeyboardInterrupt or make it a fault.
            thread = ThreadPoolExecutor(1, "replay")
            if fdsn is None:
                result = thread.submit(replay_files, settings, paths or [], *how).result()
            else:
                result = thread.submit(replay_service, settings, fdsn, *how).result()
    except KeyboardInterrupt:
        from slopewatch.daemon.stopping import exit_now

        print("slopewatch: interrupted; the same command carries on", file=sys.stderr)
        exit_now(1)
    print(*_news(result, is_trial=trial is not None), sep="\n")
    if trial is not None:
        print(f"Nothing was sent anywhere. See the trial with `{command_line('report', config)}`")
    if raised := sum(alert.state == "raised" for alert in result.alerts):
        print(f"{raised} alert(s) were raised: see `{command_line('alerts', config)}`")
    if result.skipped_files:
        print(f"{len(result.skipped_files)} file(s) were skipped, whole or in part")
    problems = [f"{fault}; the journal keeps it for the next run" for fault in result.link_faults]
    problems += [f"{result.failures} window(s) failed, as told above"] if result.failures else []
    if problems:
        raise SlopewatchError("\n".join(problems))


def _news(result: "Replayed", is_trial: bool) -> Iterator[str]:
    if (filled := result.backfilled) is not None:
        for station in sorted(filled.windows + filled.ratios):
            ratios = f" and {filled.ratios[station]} ratios" if filled.ratios[station] else ""
            yield f"{station}: {filled.windows[station]} windows{ratios} backfilled"
        if not filled.windows + filled.ratios:
            yield "The journal lacks no earlier window that could be measured."
        for station in sorted(filled.weather):
            yield f"{station}: stored windows took new readings of its gauges"
    for station, count in sorted(result.windows.items()):
        yield f"{station}: {count} new windows"
    if filled is None and not result.windows:
        other = "a new folder after --trial" if is_trial else "--trial DIR"
        yield (
            "No new windows. Times that the journal has passed are not measured again: "
            f"--backfill fills its gaps, and {other} tries other settings."
        )
