"""Parse units of ground motion, however they are spelled."""

import re
import unicodedata
from typing import NamedTuple

from slopewatch.model.records import Motion

_GRAVITY_M_S2 = 9.80665
_PREFIXES = {
    "": 1.0,
    **dict.fromkeys(("k", "kilo"), 1e3),
    **dict.fromkeys(("c", "centi"), 1e-2),
    **dict.fromkeys(("m", "milli"), 1e-3),
    **dict.fromkeys(("u", "μ", "mu", "micro"), 1e-6),
    **dict.fromkeys(("n", "nano"), 1e-9),
}
# each name's size in metres, and how often it is divided by seconds
_BASES = {
    "m|met(?:er|re)s?": (1.0, 0),
    "microns?": (1e-6, 0),
    "(?<!m)in|inch(?:es)?": (0.0254, 0),  # min is a minute
    "kines?": (0.01, 1),
    "gals?": (0.01, 2),
    "g": (_GRAVITY_M_S2, 2),
    "%g": (_GRAVITY_M_S2 / 100, 2),
}
_PER_SECONDS = {"": 0, "/s|ps|s-1": 1, "/s2|/s/s|/ss|ps2|s-2": 2}
_MOTIONS: tuple[Motion, ...] = ("displacement", "velocity", "acceleration")


class GroundUnit(NamedTuple):
    """A unit of displacement, velocity or acceleration."""

    motion: Motion
    size: float  # in m, m/s or m/s²


def ground_unit(text: str | None) -> GroundUnit | None:
    """Parse a unit. Return None if it is not one of ground motion.

    >>> ground_unit("UM/S"), ground_unit("m/s^2") == ground_unit("m s⁻²"), ground_unit("V")
    (GroundUnit(motion='velocity', size=1e-06), True, None)
    """
    spelled = unicodedata.normalize("NFKC", text or "").casefold().replace("\N{MINUS SIGN}", "-")
    spelled = spelled.partition(" - ")[0]  # SEED's description follows
    spelled = re.sub(r"(?<![a-z])sec(ond)?s?", "s", re.sub(r"[\s_-]per[\s_-]", "/", spelled))
    spelled = re.sub(r"[\s_.·*^()\[\]{}]", "", spelled.replace("squared", "2"))
    for base, (size, own) in _BASES.items():
        for suffix, divisions in _PER_SECONDS.items():
            match = re.fullmatch(f"({'|'.join(_PREFIXES)})-?(?:{base})(?:{suffix})", spelled)
            if match and not (own and divisions):
                return GroundUnit(_MOTIONS[own + divisions], _PREFIXES[match[1]] * size)
    return None


def derivatives_of_velocity(motion: Motion) -> int:
    """Return how often velocity is differentiated to give this motion."""
    return _MOTIONS.index(motion) - 1
