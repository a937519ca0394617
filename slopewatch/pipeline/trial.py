"""A trial: a replay into a journal of its own, which no server and no person ever hears of."""

from pathlib import Path
from typing import Any

import yaml

from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.storage.files import save
from slopewatch.storage.journal.lock import exclusive
from slopewatch.storage.journal.reader import EARLIEST_NS, JOURNAL_FILE, JournalReader
from slopewatch.storage.journal.writer import Journal

TRIAL_CONFIG = "trial.yaml"
_MARK = ("journal", "trial")
_OUTPUTS: dict[str, Any] = {"influxdb": None, "mqtt": None, "notify": (), "heartbeat_url": None}
_HEADING = (
    "# The settings of the last `replay --trial` here, for `alerts`, `export` and `report`.\n"
)


def begin_trial(config: Config, folder: Path) -> Config:
    """Prepare a folder for a trial, and return the config to replay with. Raises InputError."""
    if folder.resolve() == config.data_dir.resolve():
        raise InputError(f"--trial {folder} is the config's own data_dir; name another folder")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--trial {folder} is a file; name a folder")
    taken = [name for name in (JOURNAL_FILE, TRIAL_CONFIG) if (folder / name).exists()]
    if taken and not is_trial(folder):
        raise InputError(f"--trial {folder} holds a {taken[0]} of no trial; name another folder")
    trial = config.model_copy(update={"data_dir": folder.absolute(), **_OUTPUTS})
    with exclusive(folder), Journal(folder) as journal:
        journal.set_state(*_MARK, True)
        journal.commit_or_stop()
        _copy_messages(config, journal)
        save(folder / TRIAL_CONFIG, _HEADING + yaml.safe_dump(_document(trial), allow_unicode=True))
    return trial


def is_trial(data_dir: Path) -> bool:
    """Tell whether a folder holds the journal of a trial."""
    if not (data_dir / JOURNAL_FILE).exists():
        return False
    with JournalReader(data_dir) as journal:
        return bool(journal.state(*_MARK))


def refuse_to_forward_a_trial(config: Config) -> None:
    """Raise InputError if the config would send a trial's journal anywhere."""
    if (keys := [key for key in _OUTPUTS if getattr(config, key)]) and is_trial(config.data_dir):
        raise InputError(
            f"{config.data_dir} holds a trial, whose results must not reach {' or '.join(keys)}; "
            "carry it on with `replay --trial`, or choose another data_dir"
        )


def _copy_messages(config: Config, journal: Journal) -> None:
    """Take over the readings that came by MQTT, which no file of the replay holds."""
    if not (config.data_dir / JOURNAL_FILE).exists():
        return
    with JournalReader(config.data_dir) as live:
        for station, settings in config.stations.items():
            for name in (name for name, gauge in settings.gauges.items() if gauge.topic):
                journal.add_readings(station, name, live.readings(station, name, EARLIEST_NS))
                journal.set_state(station, f"gauge {name}", live.state(station, f"gauge {name}"))
                journal.commit_or_stop()


def _document(trial: Config) -> dict[str, Any]:
    """Return the settings without what connects to anything, and so without any secret."""
    left_out = {*_OUTPUTS, "sources", "archive", "name", "data_dir", "http"}
    document = trial.model_dump(mode="json", exclude_unset=True, exclude=left_out)
    for station in document["stations"].values():
        for holder in (station, station.get("drivers") or {}):
            for name, value in list(holder.items()):
                if isinstance(value, dict) and value.get("topic"):
                    del holder[name]
    return {"data_dir": ".", "http": None, **document}
