"""Build the summary and the report of `invert`."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slopewatch.model.arrays import Floats
from slopewatch.reports import style
from slopewatch.reports.page import Section, TableBlock, Text, chart, render_page
from slopewatch.reports.wording import counted, number, percent
from slopewatch.survey.inversion.bounds import Bounds, LayeredModel
from slopewatch.survey.inversion.curves import CurveKind
from slopewatch.survey.inversion.forward import predict
from slopewatch.survey.inversion.profile import Fit, Profile

_METHODS = {
    "neighbourhood": "neighbourhood algorithm",
    "evolution": "differential evolution, then least squares",
}
_MAX_CURVES = 40  # of the ensemble, since each costs a forward model


def inversion_report(profile: Profile, bounds: Bounds, notes: Sequence[str]) -> str:
    """Render the HTML report on a profile, with the `notes` from reading its curves."""
    columns, *rows = layer_rows(profile)
    warnings = [Text(warning, "warning") for warning in profile.warnings]
    summary = Section("Findings", [TableBlock([], list(findings(profile))), *warnings])
    caption = (
        "The best model in black, and those within 10 % of its misfit in orange. Dashes are the "
        "bounds on Vs, and the dotted line is the strongest contrast. Bars are one standard "
        "deviation of the data."
    )
    layers = {
        str(at): layer.model_dump(exclude_none=True) for at, layer in enumerate(bounds.layers, 1)
    }
    figure = chart(_figure(profile, bounds), caption)
    table = TableBlock(columns, rows, "The best model. In brackets, the ensemble's range.")
    return render_page(
        "Shear-velocity profile",
        [summary, Section("Profile", [figure, table])],
        notes=notes,
        settings={"layer": layers, "allow_reversals": bounds.allow_reversals},
    )


def findings(profile: Profile) -> Iterator[tuple[str, str]]:
    """Yield each finding's name and sentence."""
    contrast = profile.strongest_contrast
    method = _METHODS[profile.method]
    yield "Search", f"{method}: {profile.models_tried} models, seed {profile.seed}"
    members = counted(profile.ensemble.count, "model")
    yield "Misfit", f"{profile.misfit:.2f}, with {members} within 10 % of it"
    for kind, fit in _fits(profile).items():
        within = f"{percent(fit.share_within_sd)} of {fit.observed.size} points within one SD"
        yield kind.capitalize(), f"misfit {fit.misfit:.2f}, {within}"
    depth = _with_range(contrast.depth_m, contrast.depth_range_m)
    yield "Strongest contrast", f"at {depth} m, impedance ratio {number(contrast.impedance_ratio)}"


def layer_rows(profile: Profile) -> list[list[str]]:
    """Tabulate the best model's layers. The first row names the columns."""
    best, ensemble = profile.best, profile.ensemble
    thicknesses = [*map(_with_range, best.thickness_m, ensemble.thickness_range_m), "half-space"]
    rows = [["Top (m)", "Thickness (m)", "Vs (m/s)", "Vp (m/s)", "Density (kg/m³)"]]
    for at, top_m in enumerate(np.append(0, best.thickness_m.cumsum())):
        vs = _with_range(best.vs_m_s[at], ensemble.vs_range_m_s[at])
        rest = number(best.vp_m_s[at]), number(best.density_kg_m3[at])
        rows.append([number(top_m), thicknesses[at], vs, *rest])
    return rows


def _with_range(value: float, ends: Floats | tuple[float, float]) -> str:
    low, high = number(ends[0]), number(ends[1])
    return number(value) if low == high else f"{number(value)} ({low} to {high})"


def _fits(profile: Profile) -> dict[CurveKind, Fit]:
    fits: dict[CurveKind, Fit | None] = {
        "dispersion": profile.dispersion,
        "ellipticity": profile.ellipticity,
    }
    return {kind: fit for kind, fit in fits.items() if fit is not None}


def _figure(profile: Profile, bounds: Bounds) -> Figure:
    fits = _fits(profile)
    figure = style.new_figure(style.FULL_IN, 4.4)
    depth_axes, *curve_axes = figure.subplots(1, 1 + len(fits))
    _draw_models(depth_axes, profile, bounds)
    for axes, (kind, fit) in zip(curve_axes, fits.items(), strict=True):
        _draw_fit(axes, kind, fit, profile)
    return figure


def _draw_models(axes: Axes, profile: Profile, bounds: Bounds) -> None:
    members = profile.ensemble.models
    bottom_m = 1.3 * max(model.thickness_m.sum() for model in members)

    def steps(model: LayeredModel, vs_m_s: Floats) -> tuple[Floats, Floats]:
        edges_m = np.concatenate([[0], model.thickness_m.cumsum(), [bottom_m]])
        return np.repeat(vs_m_s, 2), np.repeat(edges_m, 2)[1:-1]

    for model in members:
        axes.plot(*steps(model, model.vs_m_s), color=style.SKY, linewidth=0.6, alpha=0.4)
    for limit in np.array([layer.vs_m_s for layer in bounds.layers]).T:
        axes.plot(*steps(profile.best, limit), "--", color=style.GREY, linewidth=0.9)
    axes.plot(*steps(profile.best, profile.best.vs_m_s), color=style.INK)
    axes.axhline(profile.strongest_contrast.depth_m, color=style.PURPLE, linestyle=":")
    axes.set(xlim=(0, None), ylim=(bottom_m, 0), xlabel="Vs (m/s)", ylabel="Depth (m)")
    axes.set_title("Profile, if the layers are flat")


def _draw_fit(axes: Axes, kind: CurveKind, fit: Fit, profile: Profile) -> None:
    dense_hz = np.geomspace(fit.frequency_hz[0], fit.frequency_hz[-1], 150)
    members = profile.ensemble.models
    for model in (*members[:: len(members) // _MAX_CURVES + 1], profile.best):
        if (curve := predict(model, kind, dense_hz)) is not None:
            axes.plot(dense_hz, curve, color=style.SKY, linewidth=0.6, alpha=0.5)
    if curve is not None:
        axes.plot(dense_hz, curve, color=style.INK, linewidth=1.2, label="best model")
    bars = np.abs(fit.observed * np.expm1([-fit.log_sd, fit.log_sd]))
    axes.errorbar(fit.frequency_hz, fit.observed, bars, fmt="o", ms=3, lw=0.8, label="measured")
    margin = 1.3 if kind == "dispersion" else 2.5
    low, high = float(fit.observed.min()) / margin, float(fit.observed.max()) * margin
    label = "Phase velocity (m/s)" if kind == "dispersion" else "Ellipticity (H/V)"
    axes.set(yscale="log", ylim=(low, high), ylabel=label, title=kind.capitalize())
    style.label_log_axis(axes.yaxis, low, high)
    style.frequency_axis(axes, fit.frequency_hz[[0, -1]] * [0.93, 1.07])
    axes.legend()
