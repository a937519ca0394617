import json
import subprocess
import sys
import urllib.error
import urllib.request

import numpy as np
import pytest

from slopewatch.config.connections import HttpSettings
from slopewatch.daemon.web.glance import glance
from slopewatch.model.times import DAY_NS, HOUR_NS, from_iso
from slopewatch.storage.journal.writer import Journal
from tests.reports.journals import START_NS, fill
from tests.reports.saga import ONSET_NS, transition
from tests.web.statuses import NOW, ago, live_config, live_status


def get(url, method="GET"):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, method=method)) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


@pytest.mark.parametrize(
    ("station", "daemon", "state"),
    [
        ({}, {}, "stable"),
        ({"silent_s": 590}, {}, "stable"),
        ({"silent_s": 610}, {}, "silent"),
        ({"time": ago(2200), "silent_s": None}, {}, "silent"),
        ({"time": ago(2200)}, {}, "behind"),
        ({"time": ago(-9000)}, {}, "unknown"),
        ({"time": None, "condition": "learning"}, {}, "waiting"),
        ({"time": None, "condition": "unknown"}, {}, "silent"),
        ({"condition": "learning", "silent_s": 9000}, {}, "silent"),
        ({"condition": "critical", "silent_s": 9000}, {}, "critical"),
        ({"silent_s": 9000, "maintenance_until": NOW}, {}, "maintenance"),
        ({"condition": "warning", "silent_s": 9000, "maintenance_until": NOW}, {}, "warning"),
        ({}, {"healthy": False}, "unknown"),
        ({}, {"running": False}, "unknown"),
        ({"time": ago(9e6), "silent_s": 9000}, {"simulated": True}, "stable"),
    ],
)
def test_stable_is_said_only_of_fresh_data(tmp_path, station, daemon, state):
    config = live_config(tmp_path, {"XX.A": {}})
    (row,) = glance(live_status(config, A=station) | daemon, config)["stations"]
    assert row["state"] == state
    assert (row["doubt"] is None) == (state == "stable")


def test_a_station_that_reports_in_batches_is_given_its_own_patience(tmp_path):
    config = live_config(tmp_path, {"XX.A": {"alerts": {"silence_s": 14400}}, "XX.B": {}})
    late = {"silent_s": 3600, "time": ago(3700)}
    rows = glance(live_status(config, A=late, B=late), config)["stations"]
    assert [(row["station"], row["state"]) for row in rows] == [
        ("XX.B", "silent"),
        ("XX.A", "stable"),
    ]


def alert(name, kind, severity, incident=None, acknowledged=False):
    known = {"kind": kind, "severity": severity, "acknowledged": acknowledged, "since": NOW}
    return {"id": name, "incident": incident or name, "message": name, **known}


def test_what_needs_a_person_leads_and_one_event_is_one_incident(tmp_path):
    config = live_config(tmp_path, {f"XX.{name}": {} for name in "ABCDEFG"})
    fault = alert("fault", "station_health", "warning")
    drop, turn = (
        alert("drop", "resonance_shift", "warning"),
        alert("turn", "sensor_moved", "warning", "drop"),
    )
    status = live_status(
        config,
        B={"detectable_percent": 5.1},
        C={"silent_s": 9000, "open_alerts": [fault | {"acknowledged": True}]},
        D={"condition": "unknown", "pending": True},
        E={"condition": "warning", "open_alerts": [drop | {"acknowledged": True}]},
        F={"condition": "warning", "open_alerts": [fault, drop | {"acknowledged": True}, turn]},
        G={"silent_s": 9000},
    )
    rows = glance(status, config)["stations"]
    assert "".join(row["station"][-1] for row in rows) == "FEGDCBA"
    assert [row["needs_person"] for row in rows] == [True] * 4 + [False] * 3
    assert [one["messages"] for one in rows[0]["incidents"]] == [["drop", "turn"], ["fault"]]
    for row, words in zip(rows, ("today", "today", "operator", "Look again"), strict=False):
        assert words in row["advice"]


def test_a_link_that_has_no_fault_but_delivers_nothing_is_a_problem(tmp_path):
    config = live_config(tmp_path, {"XX.A": {}})
    links = {"MQTT": {"connected": True, "fault": None}, "mail": {"connected": False, "fault": "x"}}
    not_ready = ["MQTT: 2 alerts wait.", "mail: x; 2 wait.", "XX.A is not being watched."]
    status = live_status(config) | {"links": links, "not_ready": not_ready, "problems": ["mail: x"]}
    assert glance(status, config)["problems"] == ["mail: x", "MQTT: 2 alerts wait."]


def test_healthz_and_status_follow_the_daemon_and_nothing_can_be_changed(tmp_path, serving):
    config = live_config(tmp_path, {"XX.A": {}})
    status = live_status(config)
    with serving(config, status) as url:
        assert url.startswith("http://127.0.0.1:")
        assert get(url + "healthz") == (200, "ok\n")
        assert json.loads(get(url + "api/status")[1]) == status
        status |= {"healthy": False, "problems": ["The disk is full."]}
        assert get(url + "healthz") == (503, "unhealthy\nThe disk is full.\n")
        assert get(url + "api/status", "POST")[0] == 405
        assert get(url + "static/server.py")[0] == 404
        assert get(url + "page/history/XX.B")[0] == 404
        assert get(url + "page/history/XX.A?days=soon")[0] == 400


def test_readyz_says_why_a_healthy_daemon_is_not_ready(tmp_path, serving):
    config = live_config(tmp_path, {"XX.A": {}})
    status = live_status(config)
    with serving(config, status) as url:
        assert get(url + "readyz") == (200, "ready\n")
        status |= {"ready": False, "not_ready": ["XX.A is not watched."]}
        assert get(url + "readyz") == (503, "not ready\nXX.A is not watched.\n")
        assert get(url + "healthz") == (200, "ok\n")


def test_a_port_in_use_raises_oserror(tmp_path, serving):
    config = live_config(tmp_path, {"XX.A": {}})
    with serving(config, {}) as url:
        taken = HttpSettings(port=int(url.strip("/").rpartition(":")[2]))
        with (
            pytest.raises(OSError, match="in use"),
            serving(config.model_copy(update={"http": taken}), {}),
        ):
            pass


def test_history_follows_a_journal_that_appears_and_grows(tmp_path, serving):
    config = live_config(tmp_path, {"XX.A": {}}, step_s=3600)
    with serving(config, live_status(config)) as url:

        def history():
            return json.loads(get(url + "page/history/XX.A")[1])

        assert history()["plots"] == []
        fill(config, "XX.A", 1)
        assert len(history()["time_ms"]) == 24
        fill(config, "XX.A", 1, start_ns=START_NS + 2 * DAY_NS)
        grown = history()
        image = json.loads(get(url + "page/spectrogram/XX.A")[1])
    blanks_ms = np.subtract(image["starts_ms"][1:], image["ends_ms"][:-1])
    assert {index: ms for index, ms in enumerate(blanks_ms) if ms} == {23: DAY_NS // 10**6}
    assert (len(grown["time_ms"]), grown["gaps"]) == (48, [24])
    assert grown["end_ms"] == from_iso(NOW) // 10**6  # so that the silent last day is seen


def test_faults_push_no_slope_incident_off_the_list_and_shade_nothing(tmp_path, serving):
    config = live_config(tmp_path, {"XX.A": {}}, step_s=3600)
    fill(config, "XX.A", 1 / 24)
    alerts = [transition("late", 50, "raised", "warning")]  # stored before what came earlier
    alerts += [
        transition("drop", 1, "raised", "critical"),
        transition("drop", 2, "cleared", "critical"),
    ]
    for hour in range(3, 33, 2):
        for after_h, state in enumerate(("raised", "cleared")):
            alerts.append(
                transition(f"f{hour}", hour + after_h, state, "warning", kind="station_health")
            )
    with Journal(config.data_dir, durable=False) as journal, journal.transaction():
        journal.add_alerts(alerts, announce=False)
    with serving(config, live_status(config)) as url:
        network, own = (json.loads(get(url + f"page/history{end}")[1]) for end in ("", "/XX.A"))
    assert [one["id"] for one in network["past"]] == [*(f"f{h}" for h in range(31, 8, -2)), "drop"]
    hours = [
        (one["kind"], (one["start_ms"] * 10**6 - ONSET_NS) / HOUR_NS) for one in own["periods"]
    ]
    assert hours == [("critical", 1), ("warning", 50)]


def test_a_damaged_journal_spoils_only_the_history(tmp_path, serving):
    config = live_config(tmp_path, {"XX.A": {}})
    status = live_status(config)
    (config.data_dir / "journal.sqlite").write_bytes(b"not a database" * 100)
    with serving(config, status) as url:
        code, text = get(url + "page/history")
        assert code == 503
        assert "damaged" in text
        assert get(url + "page/glance")[0] == 200


def test_the_page_loads_no_plotting_library():
    script = "import sys, slopewatch.daemon.web; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
