"""The inner loops of HVIP: find a band's wave packets, and sum their log ellipticity l.

The `mean` estimator is that of Del Gaudio et al. (2018): l = ln(H / V) of each Rayleigh sample.

The `weighted` estimator regresses H, over a few periods, on Z shifted in phase by 90°. With p the
share of H² that this explains (the purity, a squared coherence), each sample counts with

    w = (p / (1 − p + 0.005))² (V² / H² + 0.1),  l = ½ ln(H² / V²) + ¼ ln p

The regression's slope is too low where a second Rayleigh wave passes, and the power ratio is too
high where a Love wave does. This l lies midway.
"""

import math

import numpy as np

from slopewatch.model.arrays import Complexes, Floats, Integers
from slopewatch.processors.dsp.jit import inlined, kernel
from slopewatch.processors.polarization.ellipses import CANDIDATE, RAYLEIGH

_HALF_TAPS = 5  # samples on either side: with the taper, about two that are independent
MIN_RESIDUAL = 0.005  # added to 1 − p, which bounds the weight of a pure packet
MIN_VH_POWER = 0.1  # V²/H², below which a flatter ellipse loses no further weight
MAX_DETUNING = 0.15  # in log frequency, from the band's centre
_TAPS = 2 * _HALF_TAPS + 1
TAPER = np.cos(np.pi / 2 * (np.arange(_TAPS) - _HALF_TAPS) / (_HALF_TAPS + 1)).astype(np.float32)
_TINY = np.float32(1e-12)


@kernel
def find_packets(kinds: Integers, min_length: int, counts: Floats) -> None:
    """Unmark the runs that are too short for a packet, and count the rest.

    This is a morphological opening. Each kind is one bit, so all are eroded and dilated at once.

    Args:
        kinds: Each sample's bits, changed in place.
        min_length: Samples in the shortest packet.
        counts: Receives [bit, (packets, samples)].
    """
    starts = max(kinds.size - min_length + 1, 0)
    cores = np.empty(starts, dtype=np.uint8)
    for index in range(starts):
        cores[index] = kinds[index]
    for step in range(1, min_length):
        later = kinds[step:]
        for index in range(starts):
            cores[index] &= later[index]
    for index in range(kinds.size):
        kinds[index] = 0
    for step in range(min_length):
        later = kinds[step:]
        for index in range(starts):
            later[index] |= cores[index]
    later = kinds[1:]
    for bit in range(len(counts)):
        packets = samples = kinds[0] >> bit & 1
        for index in range(later.size):
            packets += (later[index] & ~kinds[index]) >> bit & 1
            samples += later[index] >> bit & 1
        counts[bit, 0] = packets
        counts[bit, 1] = samples


def accumulate_mean(
    signal: Complexes, kinds: Integers, sums: Floats | None, resultant: Floats
) -> None:
    """Add up the Rayleigh samples for the `mean` estimator, and for the mean azimuth.

    Args:
        signal: [(Z, N, E, ...), sample] of a band.
        kinds: From `find_packets`.
        sums: [azimuth, (1, l, l²)], added to. None where only the azimuth is wanted.
        resultant: The horizontal amplitude and its products with cos 2θ and sin 2θ, added to.
    """
    cosine, sine, ratio = _horizontal_axes(signal, kinds, resultant)
    if sums is not None:
        cells = np.rint(np.arctan2(sine, cosine) * (len(sums) / (2 * np.pi))) % len(sums)
        _add(cells.astype(np.int32), np.ones(cells.size), np.log(ratio, dtype=np.float32), sums)


@kernel
def _horizontal_axes(signal: Complexes, kinds: Integers, resultant: Floats) -> Floats:
    """Add to `resultant`, and return [(cos 2θ, sin 2θ, H / V), Rayleigh sample]."""
    chosen = _indices(kinds, np.uint8(RAYLEIGH))
    found = np.empty((3, chosen.size))
    total = north = east = 0.0
    for at in range(chosen.size):
        z, n, e = signal[0, chosen[at]], signal[1, chosen[at]], signal[2, chosen[at]]
        nn, ee = n.real * n.real + n.imag * n.imag, e.real * e.real + e.imag * e.imag
        cosine, sine = np.float64(nn - ee), 2.0 * (n.real * e.real + n.imag * e.imag)
        linear = math.sqrt(cosine * cosine + sine * sine)
        amplitude = math.sqrt(0.5 * (nn + ee + linear))  # the major axis of the horizontal motion
        found[0, at], found[1, at] = cosine, sine
        found[2, at] = amplitude / math.sqrt(z.real * z.real + z.imag * z.imag)
        total += amplitude
        north += amplitude / linear * cosine
        east += amplitude / linear * sine
    resultant[0] += total
    resultant[1] += north
    resultant[2] += east
    return found


def accumulate_weighted(
    signal: Complexes, kinds: Integers, row_width: float, sums: Floats
) -> tuple[float, float]:
    """Add up the candidate samples for the `weighted` estimator. Return Σw and Σw².

    Args:
        signal: [(Z, N, E, detuned Z), sample] of a band.
        kinds: From `find_packets`.
        row_width: The spacing of the rows of `sums`, in log frequency.
        sums: [instantaneous frequency, azimuth, (w, w l, w l²)], added to. The middle row is the
            band's centre.
    """
    rows, azimuths, _ = sums.shape
    cells, weights, ratios = _weigh(_local_products(signal, kinds), row_width, rows, azimuths)
    # In a kernel, the logarithm would keep the loop from vectorizing.
    return _add(cells, weights, np.log(ratios), sums.reshape(-1, 3))


@kernel
def _local_products(signal: Complexes, kinds: Integers) -> Floats:
    """Return [(V², H², Im N Z*, Im E Z*, Re detuned Z Z*), candidate], each under the taper."""
    products = np.empty((5, kinds.size + _TAPS), dtype=np.float32)
    for row in range(5):
        for at in range(_HALF_TAPS):
            products[row, at] = products[row, kinds.size + _HALF_TAPS + at] = 0
    for index in range(kinds.size):
        z, n, e, detuned = signal[0, index], signal[1, index], signal[2, index], signal[3, index]
        at = index + _HALF_TAPS
        products[0, at] = z.real * z.real + z.imag * z.imag
        products[1, at] = n.real * n.real + n.imag * n.imag + e.real * e.real + e.imag * e.imag
        products[2, at] = n.imag * z.real - n.real * z.imag
        products[3, at] = e.imag * z.real - e.real * z.imag
        products[4, at] = detuned.real * z.real + detuned.imag * z.imag
    chosen = _indices(kinds, np.uint8(CANDIDATE))
    smooth, local = np.empty(kinds.size, np.float32), np.empty((5, chosen.size), np.float32)
    for row in range(5):
        for index in range(kinds.size):
            tapered = np.float32(0)
            for tap in range(_TAPS):
                tapered += TAPER[tap] * products[row, index + tap]
            smooth[index] = tapered
        for at in range(chosen.size):
            local[row, at] = smooth[chosen[at]]
    return local


@kernel
def _weigh(
    local: Floats, row_width: float, rows: int, azimuths: int
) -> tuple[Integers, Floats, Floats]:
    """Return each candidate's cell among [row, azimuth], its w, and exp l."""
    count = local.shape[1]
    cells, weights, ratios = np.empty(count, np.int32), np.empty(count), np.empty(count, np.float32)
    for at in range(count):
        per_zz, hh = 1 / np.float64(local[0, at]), np.float64(local[1, at])
        north, east = np.float64(local[2, at]), np.float64(local[3, at])
        explained = (north * north + east * east) * per_zz
        odds = explained / (hh * (1 + MIN_RESIDUAL) - explained)
        weights[at] = odds * odds * (local[0, at] / hh + MIN_VH_POWER)
        ratios[at] = np.sqrt(np.sqrt(np.float32(hh * explained * per_zz * per_zz + _TINY)))
    for at in range(count):
        north, east = np.float64(local[2, at]), np.float64(local[3, at])
        detuning = np.float64(local[4, at]) / local[0, at]
        shift = min(max(detuning - 0.5 * detuning * detuning, -MAX_DETUNING), MAX_DETUNING)
        azimuth = _azimuth_bin(north * north - east * east, 2 * north * east, azimuths)
        cells[at] = np.int32(shift * (1 / row_width) + 0.5 * rows) * azimuths + azimuth
    return cells, weights, ratios


@kernel
def _add(cells: Integers, weights: Floats, logs: Floats, sums: Floats) -> tuple[float, float]:
    """Add (w, w l, w l²) to each sample's row of `sums`. Return Σw and Σw²."""
    total = squares = 0.0
    for at in range(cells.size):
        cell, weight = min(max(cells[at], 0), len(sums) - 1), weights[at]
        sums[cell, 0] += weight
        sums[cell, 1] += weight * logs[at]
        sums[cell, 2] += weight * logs[at] * logs[at]
        total += weight
        squares += weight * weight
    return total, squares


@kernel
def _indices(kinds: Integers, bit: np.uint8) -> Integers:
    """Find the samples of one kind. A branch on it could not be predicted."""
    found, count = np.empty(kinds.size + 1, np.uint32), np.uint64(0)
    for index in range(kinds.size):
        found[count] = index
        count += np.uint64(kinds[index] & bit != 0)
    return found[:count]


@inlined
def _azimuth_bin(cosine: float, sine: float, bins: int) -> int:
    """Find the azimuth bin of a doubled angle, by a polynomial arctangent good to 0.04°."""
    x = min(abs(cosine), abs(sine)) / (max(abs(cosine), abs(sine)) + 1e-300)
    turns = x * (0.995354 + x * x * (0.079331 * x * x - 0.288679)) / (2 * math.pi)
    turns = turns if abs(sine) <= abs(cosine) else 0.25 - turns
    turns = turns if cosine >= 0 else 0.5 - turns
    place = (turns if sine >= 0 else 1 - turns) * bins + 0.5
    return int(np.int32(place if place < bins else 0.0))
