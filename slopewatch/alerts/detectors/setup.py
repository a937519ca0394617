"""The settings and sensors behind a station's windows, and which series depend on each.

This is the one place that says what a new setting restarts. A fitted frequency depends on none.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

_CURVES = ("fmin_hz", "fmax_hz", "frequencies", "window_s", "reject_transients", "trigger_ratio")
_RATIO = (*_CURVES, "ratio.", "channels", "gains")
_HVSR = ("hvsr.segment_s", "hvsr.smoothing", "hvsr.segment_periods")
# Each kind of series, and the keys of `Setup.values`, or the starts of keys, that it depends on.
_DEPENDS_ON = {
    "broad_peak": (*_CURVES, *_HVSR, "channels", "balance"),
    "hvip": (*_CURVES, "hvip.", "channels", "balance"),
    "ratio": (*_RATIO, "reference.name", *(f"reference.{key}" for key in _RATIO)),
    "dominant": (*_CURVES, "polarization."),
    "strikes": ("axes",),
    "azimuth": ("azimuth_deg",),
    "misalignment": (
        "axes",
        "azimuth_deg",
        "reference.name",
        "reference.axes",
        "reference.azimuth",
    ),
    "velocity": ("channels", "axes", "azimuth_deg", "balance"),
    "stacks": (*_RATIO, *_HVSR, "hvip.", "axes", "azimuth_deg", "balance", "reference."),
    "amplitudes": ("channels", "gains"),
    "weather": ("thermometer",),
}
_SEARCHED_SHARE = 0.4  # of the sample rate: no mode is looked for above it


@dataclass
class Setup:
    """Flat keys and plain values. A key that is missing is not known, and counts as unchanged."""

    values: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, own: Mapping[str, Any], at_reference: Mapping[str, Any] | None) -> "Setup":
        """Build it from the settings of the station's `Provenance`, and of its reference's."""
        values = _flattened(own["analysis"]) | _sensor(own["sensor"])
        values["reference.name"] = own["reference"]
        if at_reference is not None:
            theirs = _flattened(at_reference["analysis"]) | _sensor(at_reference["sensor"])
            values |= {f"reference.{key}": value for key, value in theirs.items()}
        if "thermometer" in own:
            values["thermometer"] = own["thermometer"]
        return cls(values)

    def followed_by(self, new: "Setup") -> "Setup":
        """Return what is known after `new`. A removed thermometer is remembered."""
        values = self.values | new.values
        if self.values.get("thermometer") and not values["thermometer"]:
            values["thermometer"] = self.values["thermometer"]
        return Setup(values)

    def changes(self, new: "Setup") -> set[str]:
        """Return the kinds of series that `new` restarts, with "any" if anything has changed."""
        keys = [key for key, value in new.values.items() if self.values.get(key, value) != value]
        kinds = {
            kind
            for kind, inputs in _DEPENDS_ON.items()
            if any(key.startswith(inputs) for key in keys)
        }
        return kinds | ({"any"} if keys else set())

    def turn_deg(self, new: "Setup") -> float | None:
        """Return how far a new azimuth turns every strike, or None if north was not known."""
        before, after = self.values.get("azimuth_deg"), new.values.get("azimuth_deg")
        return None if before is None or after is None else float(after - before)

    def searches(self, frequency_hz: float, sample_rate_hz: float) -> bool:
        """Whether modes are looked for at this frequency. A table, with no rate, does not say."""
        if "fmin_hz" not in self.values:
            return sample_rate_hz > 0
        top_hz = min(self.values["fmax_hz"], _SEARCHED_SHARE * sample_rate_hz)
        bands = self.values.get("modes.bands_hz") or [(0, top_hz)]
        is_named = any(low <= frequency_hz <= high for low, high in bands)
        return is_named and self.values["fmin_hz"] <= frequency_hz <= top_hz


def _flattened(section: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in section.items():
        is_section = isinstance(value, Mapping)
        flat |= _flattened(value, f"{prefix}{key}.") if is_section else {prefix + key: value}
    return flat


def _sensor(sensor: Mapping[str, list[Any]]) -> dict[str, Any]:
    """Split each channel's [azimuth, sign, gains...] into what different series depend on."""
    whole: dict[str, Any] = {
        "channels": list(sensor),
        "gains": [channel[2:] for channel in sensor.values()],
    }
    if len(sensor) == 1:
        return whole | {"balance": [], "azimuth_deg": None, "axes": []}
    vertical, first, second = sensor.values()

    def relative(channel: list[Any], other: list[Any]) -> list[float]:
        shares = [round(a / b, 2) for a, b in zip(channel[2:], other[2:], strict=True)]
        return shares or [1.0, 1.0]

    angle_deg = None if None in (first[0], second[0]) else round(second[0] - first[0]) % 360
    return whole | {
        "balance": relative(first, vertical) + relative(second, vertical),
        "azimuth_deg": first[0],
        "axes": [angle_deg, first[1] * second[1], *relative(second, first)],
    }
