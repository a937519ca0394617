"""How much real ground noise is taken for a filled gap, and how many true fills are missed.

The argument is the folder of field data, with `merapi/`, `thorndon/` and `array/`.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy import signal

from slopewatch.acquisition.buffer.filled_gaps import find_fills
from slopewatch.acquisition.files.reading import read_packets
from slopewatch.model.arrays import Floats

WINDOW_S = 600
PIECE = 200  # samples; the quietest twentieth of these gives the level of the noise
QUIET_COUNTS = (None, 2, 1, 0.5)  # the noise's standard deviation once it is rounded afresh
GAPS_S = (0.5, 5, 200)
TRIALS = 8  # windows of each folder
AFTERWARDS: dict[str, Callable[[Floats], Floats]] = {
    "as it is": lambda row: row,
    "detrended": signal.detrend,
    "detrended in 32-bit floats": lambda row: signal.detrend(row.astype("f4")).astype(float),
    "detrended and rounded": lambda row: np.rint(signal.detrend(row)),
    "detrended, to two decimals": lambda row: signal.detrend(row).round(2),
    "detrended and tapered": lambda row: signal.detrend(row) * signal.windows.tukey(row.size, 0.1),
    "scaled by 3.7 and rounded": lambda row: np.rint(3.7 * row),
}


def windows(folder: Path) -> Iterator[tuple[Floats, float]]:
    for packet in read_packets(sorted(p for p in folder.iterdir() if p.stat().st_size > 1e5)):
        samples, count = packet.samples.astype(float), round(WINDOW_S * packet.sample_rate_hz)
        samples = samples[: samples.size // PIECE * PIECE]
        for first in range(0, samples.size, count):
            yield samples[first : first + count], packet.sample_rate_hz


def found(row: Floats, rate_hz: float) -> Floats:
    flags = np.zeros(row.size)
    for start, stop, _ in find_fills(row, rate_hz):
        flags[start:stop] = 1
    return flags


def filled(row: Floats, start: int, stop: int) -> Iterator[Floats]:
    """Yield the row with zeros, the last value and a line in place of these samples."""
    line = np.linspace(row[start - 1], row[stop], stop - start + 2)[1:-1]
    for fill in (0 * line, 0 * line + row[start - 1], np.rint(line)):
        yield np.concatenate([row[:start], fill, row[stop:]])


def main(field_data: Path) -> None:
    missed: Counter[tuple[str, float]] = Counter()
    trials = 0
    for name in ("merapi", "thorndon", "array"):
        real = list(windows(field_data / name))
        false_s = dict.fromkeys(QUIET_COUNTS, 0.0)
        for (row, rate_hz), counts in product(real, QUIET_COUNTS):
            quiet = np.quantile(row.reshape(-1, PIECE).std(axis=1), 0.05)
            coarse = row if counts is None else np.rint(row * counts / quiet)
            false_s[counts] += found(coarse, rate_hz).sum() / rate_hz
        each = ", ".join(f"{s:.1f} s at {counts or 'its own'}" for counts, s in false_s.items())
        hours = sum(row.size / rate_hz for row, rate_hz in real) / 3600
        print(f"{name}, {hours:.0f} h of channels: false gaps of {each}")
        whole = [(row, rate_hz) for row, rate_hz in real if row.size >= WINDOW_S * rate_hz]
        for row, rate_hz in whole[:: len(whole) // TRIALS][:TRIALS]:
            trials += 3
            for length_s, (change, apply) in product(GAPS_S, AFTERWARDS.items()):
                start, stop = round(150 * rate_hz), round((150 + length_s) * rate_hz)
                for damaged in filled(row, start, stop):
                    share = found(apply(damaged), rate_hz)[start:stop].mean()
                    missed[change, length_s] += share < 0.9
    print(f"Missed of {trials} fills each, at {GAPS_S} s:")
    for change in AFTERWARDS:
        print(f"  {change}: {[int(missed[change, length_s]) for length_s in GAPS_S]}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
