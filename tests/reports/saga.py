"""Two days in which everything happens, with alerts and actions that are written out here.

XX.A turns from 125° to 179° after a day. That raises one incident of two alerts, which grows to
critical, is acknowledged, and is ended by a new baseline. Maintenance follows.
XX.B is stable on a weak watch, and has half a day of rain.
"""

import pytest

from slopewatch.model.records import Action, Alert
from slopewatch.model.times import DAY_NS, HOUR_NS, to_iso
from slopewatch.storage.journal.writer import Journal
from tests.reports.journals import START_NS, config_in, fill

MARKUP = "<img src=x onerror=\"console.error('ran')\"> & <b>Süd</b>"
ACCEPTED = "A person accepted a new baseline."
ONSET_NS = START_NS + DAY_NS


def transition(name, hour, state, severity, message="", *, kind="resonance_shift", **evidence):
    """`hour` counts from the onset."""
    return Alert(
        id=name,
        station="XX.A",
        kind=kind,
        state=state,
        severity=severity,
        time_ns=ONSET_NS + hour * HOUR_NS,
        message=message,
        evidence={"since": to_iso(ONSET_NS), **evidence},
    )


def action(name, hour, target="XX.A", until_hour=None):
    time_ns = ONSET_NS + hour * HOUR_NS
    until_ns = until_hour and ONSET_NS + until_hour * HOUR_NS
    times = {"time_ns": time_ns, "judged_ns": time_ns, "until_ns": until_ns}
    return Action(station="XX.A", action=name, target=target, who=MARKUP, reason=MARKUP, **times)


def _weather(day):
    rain_mm = 1.0 if 0.5 < day <= 1 else 0.0
    return {"rain_mm": rain_mm, "drivers": {"snow_m": day}, "detectable_percent": 6.5}


@pytest.fixture(scope="session")
def saga(tmp_path_factory):
    config = config_in(tmp_path_factory.mktemp("saga"), {"XX.A": {}, "XX.B": {}}, http={"port": 0})
    fill(config, "XX.A", 1)
    fill(config, "XX.A", 1, start_ns=ONSET_NS, strike_deg=179.0)
    fill(config, "XX.B", 2, assessed=_weather)
    turn = {"kind": "directivity_change", "incident": "drop"}
    alerts = [
        transition("drop", 2, "raised", "warning", "It fell 4 %."),
        transition("turn", 3, "raised", "warning", "It turned.", **turn),
        transition("drop", 4, "escalated", "critical", "It fell 9 %."),
        transition("drop", 12, "cleared", "critical", ACCEPTED, ended_by="person"),
        transition("turn", 12, "cleared", "warning", ACCEPTED, ended_by="person", **turn),
    ]
    deeds = (
        action("acknowledge", 5, "turn"),
        action("rebaseline", 12),
        action("maintenance", 20, until_hour=26),
    )
    with Journal(config.data_dir, durable=False) as journal, journal.transaction():
        journal.add_alerts(alerts, announce=False)
        for deed in deeds:
            journal.add("XX.A", deed.time_ns, deed)
    return config
