"""Accuracy and cost of `array` with default settings, on the field array and on simulated ones.

Usage: python -m benchmarks.survey_array [ARRAYS [FIRST_SEED]]
The field array is read from SLOPEWATCH_FIELD_DATA.
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from slopewatch.acquisition.files.reading import read_packets
from slopewatch.model.arrays import Floats
from slopewatch.model.errors import InputError
from slopewatch.simulation.wavefield import array_noise
from slopewatch.survey.array.dispersion import (
    ArraySettings,
    Dispersion,
    Method,
    measure_dispersion,
    survey_array,
)
from slopewatch.survey.array.verticals import shared_verticals, vertical_packets
from slopewatch.survey.inversion.bounds import LayeredModel
from slopewatch.survey.inversion.forward import predict

FIELD_ARRAY = Path(os.environ.get("SLOPEWATCH_FIELD_DATA", "field-data")) / "array"
METHODS: tuple[Method, ...] = ("fk", "spac")
TOLERANCE = {"fk": 0.10, "spac": 0.15}


def ring(count: int, radius: float, turn_deg: float = 0) -> list[tuple[float, float]]:
    angles = np.radians(turn_deg + 360 * np.arange(count) / count)
    return list(zip(radius * np.sin(angles), radius * np.cos(angles), strict=True))


LAYOUTS = {
    "ring of 7 and centre": [(0, 0), *ring(7, 10)],
    "triangle and centre": [(0, 0), *ring(3, 20)],
    "pentagon and centre": [(0, 0), *ring(5, 20)],
    "nested triangles": [(0, 0), *ring(3, 25), *ring(3, 70, 60), *ring(3, 200)],
    "L of 11": [(0, 0), *(p for d in (5, 12, 25, 40, 60) for p in ((d, 0), (0, d)))],
    "cross of 9": [(0, 0), *ring(4, 22), *ring(4, 60)],
    "grid of 16": [(10 * i, 10 * j) for i in range(4) for j in range(4)],
    "12 at random": np.random.default_rng(0).uniform(0, 120, (12, 2)).tolist(),
}


def field_array() -> None:
    frequency_hz, slowness, _ = np.loadtxt(FIELD_ARRAY / "nz_wghs_rayleigh_0.txt").T
    band = (frequency_hz > 4.1) & (frequency_hz < 6.9)
    for method in METHODS:
        started = time.process_time()
        packets = read_packets(sorted(FIELD_ARRAY.glob("*.miniseed")))
        curve = survey_array(packets, FIELD_ARRAY / "nz_wghs_c50.txt", ArraySettings(method=method))
        found = np.interp(frequency_hz[band], curve.frequency_hz, curve.velocity_m_s)
        errors = ", ".join(f"{error:+.1%}" for error in found * slowness[band] - 1)
        print(f"field array, {method}: {errors} in {time.process_time() - started:.1f} CPU s")


def ground(aperture_m: float, random: np.random.Generator) -> Callable[[Floats], Floats]:
    """The fundamental mode of two layers on rock, at depths that suit the array."""
    vs_m_s = np.cumprod([random.uniform(90, 600), random.uniform(1.1, 1.8), random.uniform(1.2, 3)])
    model = LayeredModel(
        thickness_m=aperture_m * random.uniform([0.05, 0.15], [0.25, 0.6]),
        vs_m_s=vs_m_s,
        vp_m_s=vs_m_s * [random.uniform(1.8, 4), random.uniform(1.8, 3), 1.8],
        density_kg_m3=np.array([1800.0, 2000, 2300]),
    )
    known_hz = np.geomspace(0.05, 100, 300) * vs_m_s[0] / aperture_m
    velocity_m_s = np.asarray(predict(model, "dispersion", known_hz))
    return lambda frequency_hz: np.interp(frequency_hz, known_hz, velocity_m_s)


def simulated(seed: int) -> dict[Method, Floats]:
    """The errors of the points that are marked as within the limits."""
    random = np.random.default_rng(seed)
    name = list(LAYOUTS)[seed % len(LAYOUTS)]
    positions_m = np.array(LAYOUTS[name], float)
    aperture_m = np.exp(random.uniform(np.log(10), np.log(800)))
    positions_m *= aperture_m / np.linalg.norm(positions_m[:, None] - positions_m, axis=-1).max()
    truth = ground(aperture_m, random)
    slowest_m_s = truth(np.array([1e4]))[0]
    # A surveyor would sample fast enough for waves of a third of the aperture.
    rates_hz = [r for r in (20, 40, 50, 100, 128, 200, 500) if r > 7.5 * slowest_m_s / aperture_m]
    rate_hz, minutes = random.choice(rates_hz), random.choice([10, 20, 30, 60])
    first_deg, width_deg = random.uniform(0, 360), random.choice([30, 120, 360])
    noise = random.choice([0.1, 0.3, 1])
    packets = array_noise(
        {f"XX.S{number:02d}": place for number, place in enumerate(positions_m.tolist())},
        truth,
        start_ns=0,
        duration_s=60 * minutes,
        sample_rate_hz=rate_hz,
        sources_deg=(first_deg, first_deg + width_deg),
        simultaneous=random.choice([2, 4, 10]),
        noise=noise,
        seed=seed,
    )
    verticals, _ = shared_verticals(vertical_packets(packets)[0], None, None)
    print(
        f"{seed}: {name}, {aperture_m:.0f} m, from {slowest_m_s:.0f} m/s, {rate_hz} Hz, "
        f"{minutes} min, sources over {width_deg}°, noise {noise:.0%}"
    )
    errors = {}
    for method in METHODS:
        started = time.process_time()
        try:
            curve = measure_dispersion(verticals, positions_m, ArraySettings(method=method))
        except InputError as error:
            errors[method], outcome = np.empty(0), str(error)
        else:
            errors[method], outcome = judged(curve, truth)
        print(f"    {method}: {outcome}, {time.process_time() - started:.1f} CPU s")
    return errors


def judged(curve: Dispersion, truth: Callable[[Floats], Floats]) -> tuple[Floats, str]:
    true_m_s = truth(curve.frequency_hz)
    errors = np.abs(curve.velocity_m_s / true_m_s - 1)[curve.within_limits]
    wavenumber, limits = 2 * np.pi * curve.frequency_hz / true_m_s, curve.limits
    possible = np.sum(
        (wavenumber >= limits.resolution_rad_m) & (wavenumber <= limits.aliasing_rad_m)
    )
    outcome = f"{errors.size} points of {possible} possible"
    if errors.size:
        outcome += f", error {np.median(errors):.1%} in the median and {errors.max():.1%} at worst"
    return errors, outcome


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 24
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    if FIELD_ARRAY.is_dir():
        field_array()
    results = [simulated(seed) for seed in range(first, first + count)]
    for each in METHODS if results else ():
        pooled = np.concatenate([result[each] for result in results])
        print(
            f"{each}: a curve from {sum(result[each].size > 0 for result in results)} of {count} "
            f"arrays; of {pooled.size} points, {np.mean(pooled <= TOLERANCE[each]):.1%} within "
            f"{TOLERANCE[each]:.0%}; median {np.median(pooled):.1%}, worst {pooled.max():.0%}"
        )
