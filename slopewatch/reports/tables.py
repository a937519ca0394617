"""Build the tables that the reports on recordings and on stations share."""

from collections.abc import Sequence

from slopewatch.model.results import Criterion, Mode, Peak, Sesame
from slopewatch.reports.page import TableBlock, Text
from slopewatch.reports.summary import sesame_verdict
from slopewatch.reports.wording import UNKNOWN, azimuth, number, percent

# By the criterion's name: its number in the guidelines, what it asks, and how it compares.
_SESAME = {
    "periods_per_segment": ("Reliability i", "Periods of f₀ in a segment", ">"),
    "cycles": ("Reliability ii", "Cycles of f₀ in all segments", ">"),
    "spread_near_peak": ("Reliability iii", "Largest spread factor from f₀/2 to 2 f₀", "<"),
    "trough_below": ("Clarity i", "Lowest H/V from f₀/4 to f₀", "<"),
    "trough_above": ("Clarity ii", "Lowest H/V from f₀ to 4 f₀", "<"),
    "amplitude": ("Clarity iii", "H/V at f₀", ">"),
    "peak_offset": ("Clarity iv", "Relative shift of the peak at the edges of the spread", "<"),
    "frequency_scatter_hz": ("Clarity v", "Standard deviation of f₀ (Hz)", "<"),
    "spread_at_peak": ("Clarity vi", "Spread factor at f₀", "<"),
}
_IN_RATIO = {True: "yes", False: "no", None: UNKNOWN}


def sesame_table(sesame: Sesame, caption: str, among: Sequence[Sesame] = ()) -> TableBlock:
    """Tabulate the SESAME criteria. A last column gives the share of `among` that pass each."""
    columns = ["Criterion", "What is tested", "Value", "Limit", "Result"]
    rows = []
    for criterion in _criteria(sesame):
        numeral, words, sign = _SESAME.get(criterion.name, ("", criterion.name, ""))
        result = Text("pass", "good") if criterion.passed else Text("fail", "unknown")
        row: list[str | Text] = [numeral, words, number(criterion.value)]
        row += [f"{sign} {criterion.limit:.3g}", result]
        if among:
            passes = (c.passed for s in among for c in _criteria(s) if c.name == criterion.name)
            row.append(percent(sum(passes) / len(among)))
        rows.append(row)
    if among:
        columns.append("Windows that pass")
    return TableBlock(columns, rows, f"{caption}: {sesame_verdict(sesame)}.")


def _criteria(sesame: Sesame) -> tuple[Criterion, ...]:
    return sesame.reliability + sesame.clarity


def peaks_table(peaks: Sequence[Peak]) -> TableBlock:
    """Tabulate the peaks of an H/V curve."""
    columns = ["Frequency (Hz)", "H/V", "Azimuth", "Largest over smallest azimuth"]
    rows = [
        [number(p.frequency_hz), number(p.amplitude), azimuth(p.azimuth_deg), number(p.directivity)]
        for p in peaks
    ]
    return TableBlock(columns, rows, "Peaks of the H/V curve, highest first.")


def modes_table(modes: Sequence[Mode], units: str) -> TableBlock:
    """Tabulate fitted modes, whose amplitudes are in `units`."""
    columns = ["Frequency (Hz)", "Standard error (Hz)", "Damping", "Strike"]
    return TableBlock(
        [*columns, f"RMS amplitude ({units})", "In a ratio"],
        [
            [
                number(mode.frequency_hz, digits=4),
                number(mode.frequency_sd_hz, digits=2),
                percent(mode.damping, 2),
                azimuth(mode.strike_deg),
                number(mode.amplitude),
                _IN_RATIO[mode.in_ratio],
            ]
            for mode in modes
        ],
        "Peaks of the horizontal spectrum that fit a damped oscillator. One at which neither H/V "
        "nor the ratio to a reference peaks may come from a source, and not from the site.",
    )
