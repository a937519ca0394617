import pytest

from tests.files.ringing import FREQUENCY_HZ, STRIKE_DEG, analyzed, stream, strike_of, written


@pytest.fixture(scope="session")
def crest(tmp_path_factory):
    """The known motion as plain miniSEED."""
    return written(tmp_path_factory.mktemp("crest") / "crest.mseed", stream())


@pytest.fixture(scope="session")
def plain(crest):
    """What `analyze` makes of it, which every other spelling must give too."""
    ran = analyzed(crest)
    assert ran.json["hvsr"]["f0_hz"] == pytest.approx(FREQUENCY_HZ, rel=0.03)
    assert strike_of(ran) == pytest.approx(STRIKE_DEG, abs=1.5)
    assert not ran.err
    return ran
