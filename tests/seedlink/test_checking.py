"""`check` says what a server can do."""

import pytest

from tests.commands.test_source_checks import CREST, last_check
from tests.support.seedlink import served


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize(
    ("refused", "passed", "words"),
    [
        (None, True, "it resumes by time"),
        (r"TIME|DATA \S+ \S", True, "resumed by sequence number; `start` has no effect"),
        (r"TIME|DATA \S", True, "every outage will be a gap"),
        ("TIME|DATA", False, "refuses to send data of XX.CREST (ERROR"),
        ("STATION", False, "refuses the station XX.CREST (ERROR"),
        ("SELECT", True, "refuses the selector BH? (ERROR"),
    ],
)
def test_a_resume_is_tried(tmp_path, seedlink, protocol, refused, passed, words):
    seedlink.server.refused = refused
    seedlink.publish(served(CREST))
    check = last_check(
        tmp_path, seedlink.source(protocol=protocol), "XX.CREST", {"channels": "BH?"}
    )
    assert (check.passed, words in check.detail) == (passed, True), check.detail


@pytest.mark.parametrize(
    ("protocol", "words"), [(None, "protocol 3, has every"), (4, "refuses protocol 4")]
)
def test_a_protocol_that_is_offered_and_then_refused(tmp_path, seedlink, protocol, words):
    seedlink.server.refused = "SLPROTO"
    seedlink.publish(served(CREST))
    assert words in last_check(tmp_path, seedlink.source(protocol=protocol), "XX.CREST", {}).detail


@pytest.mark.parametrize(
    ("components", "selectors"),
    [("BHZ BHN BHE", ["SELECT BHZ", "SELECT BHN", "SELECT BHE"]), ("Z N E", [])],
)
def test_components_are_selected_where_seedlink_can_name_them(
    tmp_path, seedlink, components, selectors
):
    last_check(tmp_path, seedlink.source(protocol=3), "XX.CREST", {"components": components})
    assert [command for command in seedlink.server.commands if "SELECT" in command] == selectors
