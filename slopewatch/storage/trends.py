"""Sample a station's history for plots, at a cost that hardly grows with its length."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slopewatch.model.arrays import Flags, Floats, Integers
from slopewatch.model.records import Measurement
from slopewatch.model.results import BROAD_PEAK, Psd
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.storage import series
from slopewatch.storage.journal.reader import JournalReader

CHANCE_HVIP = "HVIP, not significant"
WIDEST_BAND = 2  # upper over lower edge; a baseline's prior interval is wider, and is not drawn
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, have low discrepancy
_GAP_STEPS = 3  # a line is drawn across one or two missing windows
_MOST_RESONANCES = 5  # there is a colour for each
_SAME_RESONANCE = 0.35  # in log frequency, as far as the detectors let a mode go unseen
_LEAST_SHARE = 0.1  # of the samples; a mode that is picked less often is a stray
_RECENT = 12  # samples; a new mode is shown as soon as it is in most of these
_OUTLIER_MARGIN = 0.3  # of the running median's range; a lone value beyond it sets no limit
_LEAST_SPAN_PERCENT = 4  # of an axis of frequency or change, so that a quiet slope looks quiet
LEAST_STRIKE_SPAN_DEG = 30  # the same for strikes
_LEAST_DVV_SPAN_PERCENT = 2  # and for dv/v
_LEAST_PEAK_SPAN = 0.2  # and for a stacked peak, as a share of its frequency
_LEAST_SPAN_DB = 10  # and for a power or an energy
_LEAST_RAIN_MM = 2  # and for rain, so that a drizzle is no downpour
_HOURLY_RAIN_NS = 8 * DAY_NS  # a longer period gets daily totals
_COLOR_PERCENTILES = (0.5, 99.8)  # one transient must not use up a colour scale
_PSD_UNITS = {"(m/s^2)^2/Hz": "(m/s²)²/Hz", "counts^2/Hz": "counts²/Hz"}
_AXIS_MARGIN = 0.08  # of the range, so that no dot lies on the frame


@dataclass(frozen=True)
class Sampling:
    """A subset of a period's windows, by their end times. It includes the first and the last."""

    time_ns: Integers
    after_gap: Flags  # windows are missing between this one and the one before
    windows: int  # in the whole period
    step_ns: int

    def cells_ns(self) -> tuple[Integers, Integers]:
        """Return the start and end of the time that each window stands for in an image.

        Neighbours meet half way, except across a gap.
        """
        half_ns = self.step_ns // 2
        if 1 < self.time_ns.size < self.windows:
            half_ns = int(np.median(np.diff(self.time_ns))) // 2
        reach_ns = np.diff(self.time_ns) // 2
        reach_ns = np.where(self.after_gap[1:], np.minimum(reach_ns, half_ns), reach_ns)
        before_ns, after_ns = np.append(half_ns, reach_ns), np.append(reach_ns, half_ns)
        return self.time_ns - before_ns, self.time_ns + after_ns


@dataclass(frozen=True)
class Rain:
    """Totals over all windows, by the hour or the day. Where none is known, a bin is left out."""

    start_ns: Integers
    total_mm: Floats
    bin_ns: int

    @property
    def unit(self) -> str:
        """The unit of `total_mm`."""
        return "mm a day" if self.bin_ns == DAY_NS else "mm an hour"

    @property
    def limits(self) -> tuple[float, float]:
        """An axis from zero that holds every total."""
        return 0, max((1 + _AXIS_MARGIN) * float(self.total_mm.max()), _LEAST_RAIN_MM)


class StackedSeries(NamedTuple):
    """One quantity of one stack, against time."""

    label: str
    values: Floats
    color_index: int | None  # the same for a stack in every plot; None where it is not significant


@dataclass(frozen=True)
class Trend:
    """A station's sampled series. Each array runs along `sampling.time_ns`; NaN is unknown."""

    sampling: Sampling
    columns: Mapping[str, Floats]  # those of `series.window_row`
    resonances: list[Mapping[str, Floats]]  # those of `series.mode_rows`; the main one first
    velocities: Mapping[str, Mapping[str, Floats]]  # those of `series.velocity_rows`, by band
    lacks_main: bool  # the windows name a main resonance, but none of them shows it
    rain: Rain | None
    drivers: Mapping[str, Floats]  # the further series that the user has named

    @property
    def main(self) -> Mapping[str, Floats] | None:
        """The main resonance, or None if these windows lack it."""
        return self.resonances[0] if self.resonances and not self.lacks_main else None

    def strikes_deg(self) -> dict[int, Floats]:
        """Return unwrapped strikes by resonance index, or else the dominant strike at -1."""
        strikes = {index: mode["strike_deg"] for index, mode in enumerate(self.resonances)}
        if not any(map(known, strikes.values())):
            strikes = {-1: self.columns["strike_deg"]}
        return {index: unwrapped_deg(strike) for index, strike in strikes.items() if known(strike)}

    def change_limits(self) -> tuple[float, float]:
        """Choose an axis that holds zero, the judged change and that of each resonance."""
        changes = (columns["change_percent"] for columns in (self.columns, *self.resonances))
        return plot_limits(np.zeros(1), *changes, least_span=_LEAST_SPAN_PERCENT)

    def dvv_limits(self) -> tuple[float, float]:
        """Choose an axis that holds the dv/v of every band."""
        changes = (band["dvv_percent"] for band in self.velocities.values())
        return plot_limits(np.empty(0), *changes, least_span=_LEAST_DVV_SPAN_PERCENT)

    def correlation_limits(self) -> tuple[float, float]:
        """Choose an axis from 0 to 1, or from the least correlation if that is negative."""
        return whole_range(np.array([0, 1]), *(b["correlation"] for b in self.velocities.values()))

    def change_title(self) -> str:
        """Title the plot of changes by what has been taken out of them."""
        causes = {"temperature": known(self.columns["temperature_c"]), "rain": bool(self.rain)}
        taken_out = " and ".join(cause for cause, is_known in causes.items() if is_known)
        return f"Change, corrected for {taken_out}" if taken_out else "Change, with no thermometer"

    def stacked(self, column: str) -> list[StackedSeries]:
        """Return the stacks' known `f0_hz`, `amplitude` or `azimuth_deg`.

        HVIP that is not significant is a series of its own. Azimuths are unwrapped together, and
        the strike of the particle motion is among them.
        """
        is_chance, found = self.columns["stack_hvip_significant"] == 0, []
        for index, (ratio, label) in enumerate(series.STACKED_RATIOS.items()):
            values = self.columns[f"stack_{ratio}_{column}"]
            if ratio == "hvip":
                found.append(StackedSeries(CHANCE_HVIP, np.where(is_chance, values, np.nan), None))
                values = np.where(is_chance, np.nan, values)
            found.append(StackedSeries(label, values, index))
        if column == "azimuth_deg":
            strikes_deg, index = self.columns["stack_strike_deg"], len(series.STACKED_RATIOS)
            found.append(StackedSeries("Strike", strikes_deg, index))
            rows = unwrapped_deg(np.array([one.values for one in found]))
            found = [one._replace(values=row) for one, row in zip(found, rows, strict=True)]
        return [one for one in found if known(one.values)]

    def stacked_limits(self, column: str) -> tuple[float, float]:
        """Choose an axis for `stacked(column)`."""
        values = [np.empty(0), *(one.values for one in self.stacked(column))]
        if column == "azimuth_deg":
            return plot_limits(*values, least_span=LEAST_STRIKE_SPAN_DEG)
        top = plot_limits(*values)[1]
        if column == "amplitude":
            return 0, (1 + _AXIS_MARGIN) * top
        return plot_limits(*values, least_span=_LEAST_PEAK_SPAN * top)

    def local_energy_db(self) -> Floats:
        """Return the local events' energy in dB re 1 unit² s; NaN where there was no event."""
        energy = self.columns["local_event_energy"]
        return np.asarray(10 * np.log10(np.where(energy > 0, energy, np.nan)))

    def local_count_limits(self) -> tuple[float, float]:
        """Choose an axis from zero that holds every count: a lone burst is no outlier."""
        return whole_range(np.array([0, 1]), self.columns["local_events"])

    def local_energy_limits(self) -> tuple[float, float]:
        """Choose an axis that holds every value of `local_energy_db`."""
        return whole_range(self.local_energy_db(), least_span=_LEAST_SPAN_DB)


def whole_range(*columns: Floats, least_span: float = 0) -> tuple[float, float]:
    """Choose an axis's limits as `plot_limits` does, but leave out no value."""
    values = np.concatenate(columns)
    ends = np.array([np.nanmin(values), np.nanmax(values)]) if known(values) else values
    return plot_limits(ends, least_span=least_span)


def color_limits(values: Floats, *, is_ratio: bool) -> tuple[float, float]:
    """Choose the ends of a spectrogram's colour scale, on which a flat curve looks flat."""
    low, high = map(float, np.nanpercentile(values, _COLOR_PERCENTILES))
    return (min(low, 1), max(high, 2)) if is_ratio else at_least_10_db(low, high)


def at_least_10_db(low_db: float, high_db: float) -> tuple[float, float]:
    """Widen an axis's limits to 10 dB, so that a flat spectrum looks flat."""
    margin_db = max(_LEAST_SPAN_DB - (high_db - low_db), 0) / 2
    return low_db - margin_db, high_db + margin_db


def psd_unit(psd: Psd) -> str:
    """Return the label of a PSD's decibels."""
    return f"dB re 1 {_PSD_UNITS.get(psd.units, psd.units)}"


def main_power_db(psd: Psd) -> tuple[str, Floats]:
    """Return a title and the mean power of the horizontals, or else that of the vertical."""
    if not known(psd.north_db):
        return f"Vertical PSD ({psd_unit(psd)})", psd.vertical_db
    powers = 10 ** (np.array([psd.north_db, psd.east_db], dtype=float) / 10)
    return f"Horizontal PSD ({psd_unit(psd)})", np.asarray(10 * np.log10(powers.mean(axis=0)))


def frequency_limits(measured_hz: Floats, expected_hz: Floats) -> tuple[float, float]:
    """Choose an axis for a resonance's measured and expected frequencies."""
    least_hz = _LEAST_SPAN_PERCENT / 100 * float(np.nanmedian(measured_hz))
    return plot_limits(measured_hz, expected_hz, least_span=least_hz)


def known(values: Floats) -> bool:
    """Tell whether any value is finite."""
    return bool(np.isfinite(values).any())


def latest_hz(resonance: Mapping[str, Floats]) -> float:
    """Return a mode's last frequency, or the median of a broad peak's last few, which scatter."""
    measured_hz = resonance["frequency_hz"][np.isfinite(resonance["frequency_hz"])]
    return float(np.median(measured_hz[-1 if known(resonance["damping"]) else -_RECENT :]))


def name_of(resonance: Mapping[str, Floats]) -> str:
    """Label a resonance by its latest frequency, as alerts do: "3.20 Hz mode"."""
    if known(resonance["damping"]):
        return f"{latest_hz(resonance):#.3g} Hz mode"
    return f"{latest_hz(resonance):.2g} Hz broad peak"


def sample_windows(
    reader: JournalReader, station: str, span_ns: tuple[int, int], most: int, step_ns: int
) -> Sampling:
    """Choose about `most` of a period's windows with `thin`. Both ends are included."""
    times_ns = reader.times_between(Measurement, station, *span_ns)
    return thin(np.array(times_ns, dtype=np.int64), most, step_ns)


def thin(times_ns: Integers, most: int, step_ns: int) -> Sampling:
    """Draw a stratified sample: one window from each of about `most` equal slots of time.

    Args:
        times_ns: The ends of all windows, in order.
        most: About how many to keep.
        step_ns: The step to assume where there are too few windows to measure it.

    >>> kept = thin(np.arange(10_000), 100, 1)
    >>> 100 <= kept.time_ns.size <= 103, bool(kept.after_gap.any())
    (True, False)
    """
    steps_ns = np.diff(times_ns)
    if steps_ns.size >= _GAP_STEPS:
        step_ns = int(np.median(steps_ns))
    chosen, slot_ns = np.arange(times_ns.size), 0
    if times_ns.size > most:
        # A whole number of steps, so that the choice holds still as new windows arrive.
        slot_ns = step_ns * (int(times_ns[-1] - times_ns[0]) // (most * step_ns) + 1)
        slots, firsts, counts = np.unique(times_ns // slot_ns, True, return_counts=True)
        # A fixed place in each slot would alias the daily cycle.
        places = (slots * _GOLDEN_RATIO % 1 * counts).astype(int)
        chosen = np.unique([0, *(firsts + places), times_ns.size - 1])
    gaps_so_far = np.append(0, np.cumsum(steps_ns > max(_GAP_STEPS * step_ns, slot_ns)))[chosen]
    return Sampling(times_ns[chosen], np.diff(gaps_so_far, prepend=0) > 0, times_ns.size, step_ns)


def windows_at(
    reader: JournalReader, station: str, times_ns: Iterable[int], *, curves: bool = False
) -> Iterator[series.StoredWindow]:
    """Read the windows that end at these times. Any dropped meanwhile are left out."""
    for time_ns in map(int, times_ns):
        yield from series.stored_windows(reader, station, time_ns, time_ns, curves=curves)


def read_trend(reader: JournalReader, station: str, sampling: Sampling) -> Trend:
    """Read the sampled windows into columns, with a set for each resonance and band of dv/v."""
    size = sampling.time_ns.size
    columns = _nan_columns(series.WINDOW_COLUMNS, size)
    picks: dict[str, dict[int, series.Fields]] = {}
    bands: dict[tuple[float, float], dict[str, Floats]] = defaultdict(
        lambda: _nan_columns(series.VELOCITY, size)
    )
    drivers: dict[str, Floats] = defaultdict(lambda: np.full(size, np.nan))
    main_id: str | None = None  # as the newest window that names one has it
    for window in windows_at(reader, station, sampling.time_ns.tolist()):
        index = int(np.searchsorted(sampling.time_ns, window.measurement.end_ns))
        _fill(columns, index, series.window_row(window))
        for row in series.mode_rows(window):
            picks.setdefault(row["mode"], {})[index] = row
        for row in series.velocity_rows(window):
            _fill(bands[row["fmin_hz"], row["fmax_hz"]], index, row)
        for name, value in window.assessment.drivers.items() if window.assessment else ():
            drivers[name][index] = value
        main_id = window.measurement.main_resonance or main_id
    resonances: list[Mapping[str, Floats]] = []
    for rows in _select_resonances(_merge_mode_ids(picks), size, main_id):
        resonances.append(mode := _nan_columns(series.MODE_COLUMNS, size))
        for index, row in rows.items():
            _fill(mode, index, row)
        is_prior = mode["upper_hz"] > WIDEST_BAND * mode["lower_hz"]
        for name in ("expected_hz", "lower_hz", "upper_hz"):
            mode[name][is_prior] = np.nan
    lacks_main = main_id is not None and main_id not in picks
    velocities = {f"{low:g}–{high:g} Hz": bands[low, high] for low, high in sorted(bands)}
    rain = _read_rain(reader, station, sampling) if size else None
    return Trend(sampling, columns, resonances, velocities, lacks_main, rain, dict(drivers))


def _read_rain(reader: JournalReader, station: str, sampling: Sampling) -> Rain | None:
    """Sum the rain of every window, since a sample of them would miss most of it."""
    first_ns, last_ns = int(sampling.time_ns[0]), int(sampling.time_ns[-1])
    is_hourly = last_ns - first_ns <= _HOURLY_RAIN_NS and sampling.step_ns <= HOUR_NS
    bin_ns = HOUR_NS if is_hourly else DAY_NS
    whole_from_ns = (first_ns - 1) // bin_ns * bin_ns + 1
    if not (totals := reader.rain_totals_mm(station, whole_from_ns, last_ns, bin_ns)):
        return None
    starts_ns, totals_mm = zip(*totals, strict=True)
    return Rain(np.array(starts_ns, dtype=np.int64), np.array(totals_mm, dtype=float), bin_ns)


def _merge_mode_ids(
    picks: Mapping[str, dict[int, series.Fields]],
) -> list[dict[int, series.Fields]]:
    """Merge the ids of one resonance. A large step can change the id, but not the plot."""
    joined: list[dict[int, series.Fields]] = []
    broad = []
    for mode, rows in sorted(picks.items(), key=lambda item: -len(item[1])):
        if mode == BROAD_PEAK:
            broad.append(rows)
            continue
        apart = [(_log_distance(rows, other), index) for index, other in enumerate(joined)]
        distance, nearest = min(apart, default=(math.inf, 0))
        if distance < _SAME_RESONANCE:
            joined[nearest] |= rows
        else:
            joined.append(dict(rows))
    return joined + broad


def _log_distance(rows: Mapping[int, series.Fields], other: Mapping[int, series.Fields]) -> float:
    """Compare log frequencies where they are nearest in time; infinite if seen at once."""
    if not rows.keys().isdisjoint(other):
        return math.inf
    first = min(rows)
    beside = other[min(other, key=lambda index: abs(index - first))]
    return abs(math.log(rows[first]["frequency_hz"] / beside["frequency_hz"]))


def _select_resonances(
    resonances: list[dict[int, series.Fields]], samples: int, main_id: str | None
) -> list[dict[int, series.Fields]]:
    """Keep the main one, then those seen often or seen now, by how often and then by age."""

    def is_main(rows: Mapping[int, series.Fields]) -> bool:
        return any(row["mode"] == main_id for row in rows.values())

    lasting = [
        rows
        for rows in resonances
        if is_main(rows)
        or len(rows) > _LEAST_SHARE * samples
        or sum(index >= samples - _RECENT for index in rows) > _RECENT / 2
    ]
    return sorted(
        lasting,
        key=lambda rows: (
            not is_main(rows),
            -round(math.log2(len(rows) / samples)),
            min(rows),
            -(rows[min(rows)]["amplitude"] or 0),
        ),
    )[:_MOST_RESONANCES]


def _nan_columns(names: Iterable[str], size: int) -> dict[str, Floats]:
    return {name: np.full(size, np.nan) for name in names}


def _fill(columns: Mapping[str, Floats], index: int, row: series.Fields) -> None:
    for name, column in columns.items():
        if row[name] is not None:
            column[index] = row[name]


def mean_strike_deg(strikes_deg: Floats) -> float | None:
    """Compute the circular mean of axial data, by doubling the angles.

    >>> round(mean_strike_deg(np.array([176.0, np.nan, 8.0])))
    2
    """
    if not known(strikes_deg):
        return None
    return math.degrees(np.angle(np.nansum(np.exp(2j * np.radians(strikes_deg))))) / 2 % 180 % 180


def unwrapped_deg(strikes_deg: Floats) -> Floats:
    """Unwrap strikes to within 90° of their mean, so that a plot has no jump at north.

    >>> unwrapped_deg(np.array([176.0, 8.0])).round().tolist()
    [-4.0, 8.0]
    """
    centre_deg = mean_strike_deg(strikes_deg) or 0
    return np.asarray((strikes_deg - centre_deg + 90) % 180 - 90 + centre_deg)


def plot_limits(values: Floats, *others: Floats, least_span: float = 0) -> tuple[float, float]:
    """Choose an axis's limits, leaving out lone outliers but no lasting change or newest value.

    Args:
        values: A series to show.
        others: Further series on the same axis.
        least_span: The shortest axis, so that a quiet series looks quiet.

    >>> plot_limits(np.array([4, 4, 9, 4, 4, 4, 4, 3.0]))
    (2.92, 4.08)
    """
    kept = []
    for column in (values, *others):
        finite = column[np.isfinite(column)]
        if finite.size >= 5:
            medians = np.median(np.lib.stride_tricks.sliding_window_view(finite, 3), axis=1)
            margin = _OUTLIER_MARGIN * np.ptp(medians)
            near = (finite >= medians.min() - margin) & (finite <= medians.max() + margin)
            finite = np.append(finite[near], finite[-2:])
        kept.append(finite)
    shown = np.concatenate(kept)
    low, high = (float(shown.min()), float(shown.max())) if shown.size else (0.0, 1.0)
    span = high - low
    margin = max(_AXIS_MARGIN * span, (least_span - span) / 2) or 0.01 * abs(high) or 1
    return low - margin, high + margin
