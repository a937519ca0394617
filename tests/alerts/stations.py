"""Measurements made straight from numbers, which is far quicker than from samples."""

import json
import math
from dataclasses import dataclass, replace

import numpy as np

from slopewatch.alerts.incidents.active import SLOPE_KINDS
from slopewatch.alerts.monitor import StationMonitor
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Measurement
from slopewatch.model.results import (
    BroadPeak,
    Hvip,
    Hvsr,
    Mode,
    Polarization,
    Quality,
    Ratio,
    Tone,
    VelocityChange,
)
from slopewatch.model.times import HOUR_NS, SECOND_NS, from_iso

START_NS = from_iso("2026-06-01")
GRID_HZ = np.geomspace(0.3, 20, 48)
ONES = np.ones_like(GRID_HZ)
SOUND = Quality(
    coverage=1,
    clipped_fraction=0,
    rejected_fraction=0,
    dead_channels=(),
    stuck_channels=(),
    timing_faults=0,
    rms=100,
    peak=500,
)


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What is true at one station."""

    modes: tuple = (("m1", 4.0, 170.0),)  # id, frequency and strike
    sources: tuple = ()  # lowest and highest frequency of directional noise, and its strike
    broad_hz: float | None = None
    tone_hz: float | None = None
    ratio: float | None = None
    misalignment_deg: float | None = None
    hvip: float | None = None
    hvsr: float = 1.0
    dvv: tuple = ()  # in percent, from 1 to 4 Hz up by octaves; None where no stretch fits
    quality: Quality = SOUND


GROUND = Scene(modes=())


def measurement(scene, end_ns):
    random = np.random.default_rng([end_ns // SECOND_NS, len(scene.modes)])
    swing = 1 + 0.01 * math.sin(2 * math.pi * end_ns / (24 * HOUR_NS))

    def scattered(value, share):
        return value * (1 + share * random.standard_normal())

    modes = tuple(
        Mode(
            id=name,
            frequency_hz=scattered(swing * hz, 0.002),
            frequency_sd_hz=0.002 * hz,
            damping=0.03,
            strike_deg=None if deg is None else (deg + random.normal(0, 1.5)) % 180,
            strike_sd_deg=None if deg is None else 1.0,
            amplitude=100 / hz,
        )
        for name, hz, deg in scene.modes
    )
    strikes = np.full_like(GRID_HZ, np.nan)
    rung = [(hz / 1.25, hz * 1.25, deg) for _, hz, deg in scene.modes if deg is not None]
    bands = [*scene.sources, *rung]
    for low_hz, high_hz, deg in bands:
        strikes[(low_hz <= GRID_HZ) & (high_hz >= GRID_HZ)] = (deg + random.normal(0, 2)) % 180
    curve = {"frequency_hz": GRID_HZ, "azimuths_deg": ONES, "by_azimuth": ONES, "azimuth_deg": None}
    parts = {}
    if scene.ratio:
        height = scattered(scene.ratio, 0.05)
        parts["ratio"] = Ratio(
            **curve,
            reference="XX.BASE",
            horizontal=ONES,
            vertical=ONES,
            f0_hz=4,
            amplitude=height,
            misalignment_deg=scene.misalignment_deg,
        )
    if scene.hvip:
        shares = dict.fromkeys(
            ("ellipticity", "log_sd", "rayleigh_fraction", "love_fraction"), ONES
        )
        height = scattered(scene.hvip, 0.1)
        parts["hvip"] = Hvip(
            **curve, **shares, significant=ONES > 0, f0_hz=4, amplitude=height, f0_significant=True
        )
    if scene.broad_hz:
        peak_hz = scattered(scene.broad_hz, 0.04)
        parts["broad_peak"] = BroadPeak(frequency_hz=peak_hz, frequency_sd_hz=0.03 * peak_hz)
    if scene.tone_hz:
        tone = Tone(frequency_hz=scene.tone_hz, strike_deg=20, amplitude=900, reason="it is steady")
        parts["tones"] = (tone,)
    parts["velocities"] = tuple(
        VelocityChange(
            fmin_hz=2**band,
            fmax_hz=2 ** (band + 2),
            dvv_percent=None
            if percent is None
            else percent + 20 * (swing - 1) + random.normal(0, 0.1),
            dvv_sd_percent=None if percent is None else 0.1,
            correlation=0.1 if percent is None else 0.8,
        )
        for band, percent in enumerate(scene.dvv)
    )
    return Measurement(
        station="XX.CREST",
        start_ns=end_ns - 600 * SECOND_NS,
        end_ns=end_ns,
        sample_rate_hz=50,
        units="counts",
        quality=scene.quality,
        modes=modes,
        hvsr=Hvsr(
            **curve,
            ratio=scattered(scene.hvsr, 0.05) * ONES,
            log_sd=ONES,
            f0_hz=None,
            amplitude=None,
        ),
        polarization=Polarization(
            frequency_hz=GRID_HZ,
            strike_deg=strikes,
            strike_sd_deg=ONES,
            dip_deg=ONES,
            ellipticity=ONES,
            concentration=0.8 * ONES,
            directional=np.isfinite(strikes),
            bands=(),
            dominant_strike_deg=(bands[-1][2] + random.normal(0, 2)) % 180 if bands else None,
        ),
        **parts,
    )


class Watched:
    """A station's monitor, and the clock that feeds it."""

    def __init__(
        self,
        scene=None,
        reference=None,
        *,
        step_s=900,
        healthy_h=60,
        stable_ground=False,
        **settings,
    ):
        self.scene, self.reference, self.step_s = scene or Scene(), reference, step_s
        self.settings = AlertSettings(**settings)
        self.monitor = StationMonitor("XX.CREST", self.settings, stable_ground=stable_ground)
        self.time_ns, self.verdicts = START_NS, []
        assert not self.run(healthy_h)

    def run(self, hours, *, reference=None, temperature=None, stack=None, **changes):
        """The alerts of the next hours, with these changes to the usual scene."""
        scene, reference, alerts = replace(self.scene, **changes), reference or self.reference, []
        for _ in range(round(hours * 3600 / self.step_s)):
            self.time_ns += self.step_s * SECOND_NS
            verdict = self.monitor.update(
                measurement(scene, self.time_ns),
                reference=reference and measurement(reference, self.time_ns),
                temperature_c=temperature and temperature((self.time_ns - START_NS) / HOUR_NS),
                stack=stack,
            )
            self.verdicts.append(verdict)
            alerts += verdict.alerts
        return alerts

    def skip(self, hours):
        self.time_ns += hours * HOUR_NS

    def restart(self, **options):
        state = json.loads(json.dumps(self.monitor.state(), allow_nan=False))
        self.monitor = StationMonitor("XX.CREST", self.settings, state, **options)


def kinds(alerts):
    return sorted((alert.kind, alert.state, alert.severity) for alert in alerts)


def about_the_slope(alerts):
    return [alert for alert in alerts if alert.kind in SLOPE_KINDS and alert.severity != "info"]
