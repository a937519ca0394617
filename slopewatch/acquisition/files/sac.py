"""Read binary SAC as other programs write it, and interpret its header."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Motion

_HEADER_BYTES = 632
_WORDS = 110  # of four bytes, before the header's text
_VERSION, _COUNT, _FILE_TYPE, _EVEN = 76, 79, 85, 105  # nvhdr, npts, iftype and leven
_LOGICALS = slice(_EVEN, _EVEN + 4)
_UNSET = -12345
_NOT_WAVEFORMS = (2, 3, 51)  # iftype: two kinds of spectrum, and a grid
_MOTIONS: dict[int, Motion] = {6: "displacement", 7: "velocity", 8: "acceleration"}  # by idep
# Data centres put counts per m/s into `scale`, and ObsPy puts their inverse, or nm for each count.
_MIN_SENSITIVITY = 1e4


def is_sac(beginning: bytes) -> bool:
    """Detect binary SAC, in either byte order."""
    return _words(beginning) is not None


def read_sac(path: Path) -> Any:
    """Read a file as an ObsPy `Stream`. ObsPy alone refuses Fortran's -1 for true."""
    import obspy

    content = bytearray(path.read_bytes())
    words = _words(content)
    assert words is not None
    if words[_EVEN] == 0 or words[_FILE_TYPE] in _NOT_WAVEFORMS:
        raise InputError("this SAC file holds no evenly spaced samples (see leven and iftype)")
    length = _HEADER_BYTES + 4 * int(words[_COUNT])
    if len(content) < length:
        raise InputError(f"this SAC file is cut short: it has {len(content)} of {length} bytes")
    words[_LOGICALS] = ~np.isin(words[_LOGICALS], (0, _UNSET))
    words[_EVEN], words[_VERSION] = 1, 6  # version 7 only repeats some values after the samples
    return obspy.read(io.BytesIO(content[:length]), "SAC", check_compression=False)


def sac_header(sac: Any, calib: float) -> ChannelHeader:
    """Convert ObsPy's `stats.sac`. `cmpinc` is measured from up."""
    azimuth_deg, inclination_deg = (
        None if value in (None, _UNSET) or not np.isfinite(value) else round(float(value), 4)
        for value in (sac.get("cmpaz"), sac.get("cmpinc"))
    )
    return ChannelHeader(
        azimuth_deg=None if azimuth_deg is None else azimuth_deg % 360,
        dip_deg=None if inclination_deg is None else inclination_deg - 90,
        calib=1 / calib if abs(calib) >= _MIN_SENSITIVITY else calib,
        motion=_MOTIONS.get(sac.get("idep")),
    )


def _words(content: bytes | bytearray) -> Any:
    """View a SAC header's numbers as integers in its byte order, or return None."""
    if len(content) < _HEADER_BYTES:
        return None
    for order in "<>":
        words = np.frombuffer(content, f"{order}i4", _WORDS)
        is_header = words[_VERSION] in (6, 7) and words[_COUNT] >= 0 and words[0] > 0
        if is_header and _UNSET in words:
            return words
    return None
