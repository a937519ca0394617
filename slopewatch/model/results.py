"""What each processor yields, from noise and from earthquakes.

Field names are the keys of `analyze --json`, `events --json` and the journal. Unknown is NaN inside
an array and None elsewhere. Azimuths are degrees clockwise from north in [0, 180). A field added
later needs a default, so that older journals still open.
"""

from dataclasses import dataclass

from slopewatch.model.arrays import Complexes, Flags, Floats, Integers

BROAD_PEAK = "broad_peak"  # stands where a mode has its id
BROAD_DAMPING = 0.06  # a fit with more may be a broad peak that passes for an oscillator
LEAKED_SHARE = 1 / 3  # another station records a site's own resonance more weakly than this
MISALIGNMENT_BAND_HZ = (0.1, 0.7)  # the microseism, which stations near each other share


@dataclass(frozen=True, kw_only=True)
class Quality:
    """Data quality metrics of one window."""

    coverage: float = 1.0  # share of the window in which all the sensor's channels have samples
    clipped_fraction: float = 0.0
    rejected_fraction: float = 0.0  # share of the covered time set aside as transients
    dead_channels: tuple[str, ...] = ()  # no samples, or no ground motion in them
    stuck_channels: tuple[str, ...] = ()  # one value repeated for part of the window
    timing_faults: int = 0  # overlapping packets that disagree
    rms: float | None = None  # typical vector amplitude, in the measurement's units
    peak: float | None = None  # largest vector amplitude, in the same units


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """One SESAME test: `value` beside its `limit`. What could not be measured does not pass."""

    name: str
    value: float | None
    limit: float
    passed: bool


@dataclass(frozen=True, kw_only=True)
class Sesame:
    """The SESAME (2004) criteria for a reliable H/V curve and a clear peak."""

    reliable: bool  # all three of `reliability` pass
    clear: bool  # at least five of the six of `clarity` pass
    reliability: tuple[Criterion, ...]
    clarity: tuple[Criterion, ...]


@dataclass(frozen=True, kw_only=True)
class Peak:
    """One peak of an H/V curve."""

    frequency_hz: float
    amplitude: float
    azimuth_deg: float | None  # of the largest ratio
    directivity: float  # the largest ratio over the smallest, among azimuths


@dataclass(frozen=True, kw_only=True)
class Hvsr:
    """The horizontal-to-vertical spectral ratio (H/V): a geometric mean over segments."""

    frequency_hz: Floats
    ratio: Floats
    log_sd: Floats  # natural log, between segments
    azimuths_deg: Floats
    by_azimuth: Floats  # [azimuth, frequency]
    f0_hz: float | None
    amplitude: float | None
    azimuth_deg: float | None
    f0_sd_hz: float | None = None  # scatter of the segments' own peaks
    peaks: tuple[Peak, ...] = ()  # highest first; the first is f0
    sesame: Sesame | None = None  # of the peak at f0
    thickness_m: float | None = None  # Vs / 4 f0, where Vs is given
    segments: int = 0  # averaged, at f0 where their length varies
    outliers: int = 0  # segments left out because their curve is unlike the others


@dataclass(frozen=True, kw_only=True)
class Hvip:
    """Rayleigh-wave ellipticity from instantaneous polarization (HVIP)."""

    frequency_hz: Floats
    ellipticity: Floats
    log_sd: Floats
    rayleigh_fraction: Floats
    love_fraction: Floats
    significant: Flags
    azimuths_deg: Floats
    by_azimuth: Floats  # [azimuth, frequency]
    f0_hz: float | None
    amplitude: float | None
    azimuth_deg: float | None
    chance_fraction: Floats | None = None  # the Rayleigh fraction that chance alone gives
    packets: Floats | None = None  # number of Rayleigh packets
    f0_significant: bool = False  # whether the packets at f0 outnumber chance
    azimuth_concentration: float | None = None  # of the packets at f0: 0 isotropic, 1 aligned


@dataclass(frozen=True, kw_only=True)
class Lobe:
    """One preferred direction in a histogram of strikes."""

    strike_deg: float
    strike_sd_deg: float  # standard error
    share: float


@dataclass(frozen=True, kw_only=True)
class StrikeBand:
    """The distribution of strikes in one frequency band."""

    fmin_hz: float
    fmax_hz: float
    histogram: Floats  # amplitude-weighted shares in equal bins from 0° to 180°
    concentration: float  # 0 is isotropic, 1 is a single direction
    directional: bool
    lobes: tuple[Lobe, ...]  # strongest first; empty unless directional


@dataclass(frozen=True, kw_only=True)
class Polarization:
    """The ellipse of particle motion at each frequency, averaged over the window."""

    frequency_hz: Floats
    strike_deg: Floats
    strike_sd_deg: Floats
    dip_deg: Floats
    ellipticity: Floats
    concentration: Floats
    directional: Flags
    bands: tuple[StrikeBand, ...]
    dominant_strike_deg: float | None  # the one strike that stands for the window
    dominant_strike_sd_deg: float | None = None  # standard error
    peak_band: StrikeBand | None = None  # the strikes around the H/V peak


@dataclass(frozen=True, kw_only=True)
class Psd:
    """The power spectral density of each component. One that the sensor lacks is NaN."""

    frequency_hz: Floats
    vertical_db: Floats
    north_db: Floats
    east_db: Floats
    units: str  # what 0 dB stands for
    low_noise_db: Floats | None = None  # Peterson's models; None in counts, NaN above 10 Hz
    high_noise_db: Floats | None = None
    segment_s: float | None = None


@dataclass(frozen=True, kw_only=True)
class Ratio:
    """The site-to-reference spectral ratio of ambient noise.

    Where either station is vertical-only, `vertical` is all that is known.
    """

    reference: str
    frequency_hz: Floats
    horizontal: Floats
    vertical: Floats
    azimuths_deg: Floats
    by_azimuth: Floats  # [azimuth, frequency]
    f0_hz: float | None
    amplitude: float | None
    azimuth_deg: float | None
    horizontal_log_se: Floats | None = None  # standard error of the natural log
    vertical_log_se: Floats | None = None
    directivity: float | None = None  # at f0, the largest ratio over the smallest among azimuths
    segments: int = 0  # simultaneous and clean at both stations
    mean: float | None = None  # geometric, of `horizontal` over the band, peak or no peak
    misalignment_deg: float | None = None  # of the site's north, clockwise from the reference's


@dataclass(frozen=True, kw_only=True)
class Mode:
    """Modal parameters of one resonance, from a fitted damped oscillator."""

    frequency_hz: float
    frequency_sd_hz: float  # standard error
    damping: float
    strike_deg: float | None
    strike_sd_deg: float | None
    amplitude: float  # rms along the strike, in the measurement's units
    id: str | None = None  # the same from window to window; None until the mode is followed
    damping_sd: float | None = None  # standard error
    contrast: float | None = None  # power at the peak over the power beside it
    in_ratio: bool | None = None  # whether H/V or the ratio to the reference peaks there


@dataclass(frozen=True, kw_only=True)
class Tone:
    """A spectral line from a machine, which is kept out of the modes."""

    frequency_hz: float
    strike_deg: float | None
    amplitude: float
    reason: str  # what marks it as a machine


@dataclass(frozen=True, kw_only=True)
class BroadPeak:
    """The peak of a site where no oscillator fits, tracked by the shift of its whole curve."""

    frequency_hz: float
    frequency_sd_hz: float


@dataclass(frozen=True, kw_only=True)
class Correlations:
    """One window's single-station correlations, as the spectra of their coda.

    `processors.velocity.bands` defines the cells of log frequency, which no setting changes.
    """

    coda: Floats  # [component pair, cell]; NaN where a tone hides the ground
    vertical_only: bool  # the one row is then the vertical's autocorrelation
    duration_s: float  # of the window, which tells whether two windows share samples


@dataclass(frozen=True, kw_only=True)
class VelocityChange:
    """The relative change of seismic velocity (dv/v) in one band, since its first reference."""

    fmin_hz: float
    fmax_hz: float
    dvv_percent: float | None  # negative is slower; None where no one stretch fits clearly
    dvv_sd_percent: float | None  # standard error
    correlation: float  # with the reference stack, at the best stretch


@dataclass(frozen=True, kw_only=True)
class StackedPeak:
    """The main peak of a ratio that is stacked over the last hours."""

    frequency_hz: float  # the centroid of its top
    amplitude: float  # of the curve over all azimuths
    hours: float  # of data behind it, each counted by its weight in the stack
    azimuth_deg: float | None = None  # of the largest ratio
    directivity: float | None = None  # the largest ratio over the smallest, among azimuths
    persistence: float | None = None  # of the windows' own azimuths: 0 random, 1 all alike
    directional: bool | None = None  # the peak is amplified, pronounced and persistent
    significant: bool | None = None  # HVIP only: its Rayleigh packets outnumber chance


@dataclass(frozen=True, kw_only=True)
class Stack:
    """A site's response over the last hours. A ratio that the newest window lacks is None."""

    hours: float  # of data behind it, each counted by its weight in the stack
    hvip: StackedPeak | None = None  # None too where the stacked curve has no peak
    hvsr: StackedPeak | None = None
    ratio: StackedPeak | None = None
    frequency_hz: float | None = None  # the site's peak: that of H/V, or else of the ratio or HVIP
    strike_deg: float | None = None  # of the particle motion there
    concentration: float | None = None  # of that strike: 0 isotropic, 1 a single direction


@dataclass(frozen=True, kw_only=True)
class SegmentSpectra:
    """One station's spectra for a site-to-reference ratio, kept until the other's arrive."""

    station: str
    frequency_hz: Floats
    clean: Flags  # [segment]
    power: Floats  # [segment, (ZZ, NN, EE, real part of NE), frequency]
    units: str
    oriented: bool
    segment_s: float | None = None  # the two halves must agree on these three
    start_ns: int | None = None
    smoothing: float | None = None
    long_waves: Complexes | None = None  # [(N, E), bin] across MISALIGNMENT_BAND_HZ
    long_wave_bin_hz: float | None = None


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """One station's signal and noise spectra for a candidate event, or why it has none."""

    start_ns: int
    end_ns: int
    signal: Floats | None = None  # [(ZZ, NN, EE, real part of NE), frequency], power densities
    noise: Floats | None = None  # the same before the event
    absent: str | None = None


@dataclass(frozen=True, kw_only=True)
class Triggers:
    """One station's STA/LTA triggers in a window, kept until the other station's arrive."""

    station: str
    start_ns: int
    from_ns: int  # this window alone reports the events from here
    until_ns: int  # up to, and not including, here
    on_ns: Integers  # [trigger]
    off_ns: Integers
    frequency_hz: Floats
    excerpts: tuple[Excerpt, ...]
    units: str
    oriented: bool
    energy: Floats | None = None  # [trigger], as that of `LocalEvents`
    gaps_ns: Integers | None = None  # [gap, (start, end)]: when it could not have triggered


@dataclass(frozen=True, kw_only=True)
class LocalEvents:
    """The events of one step that triggered at a site and not at its reference."""

    count: int
    energy: float  # ∫ (Z² + N² + E²) dt above the noise, in the measurement's units² × s


@dataclass(frozen=True, kw_only=True)
class Event:
    """One event's spectral ratios. They are NaN where the signal-to-noise ratio is too low."""

    time_ns: int  # when both stations had triggered
    start_ns: int  # of the record that was compared
    end_ns: int
    reference: str | None
    frequency_hz: Floats
    horizontal: Floats  # site over reference
    vertical: Floats
    azimuths_deg: Floats
    by_azimuth: Floats  # [azimuth, frequency]
    hvsr: Floats  # of the site
    reference_hvsr: Floats
    # [(site, reference), (NN − EE, 2 NE) over NN + EE, frequency]: normalized Stokes parameters
    leaning: Floats
    fmin_hz: float | None = None  # the ends of the band in which `horizontal` is known
    fmax_hz: float | None = None
    f0_hz: float | None = None
    amplitude: float | None = None
    azimuth_deg: float | None = None
    absent: str | None = None  # why there is no horizontal ratio at all


@dataclass(frozen=True, kw_only=True)
class MeanRatio:
    """A geometric mean over events."""

    ratio: Floats
    log_sd: Floats  # natural log, between events
    count: Integers  # of the events that are clear of the noise there
    f0_hz: float | None = None  # of the highest peak
    amplitude: float | None = None
    fundamental_hz: float | None = None  # of the lowest clear peak, which may be the highest too
    fundamental_amplitude: float | None = None


@dataclass(frozen=True, kw_only=True)
class ReferenceCheck:
    """Whether the reference station is fit to be one, judged from the events."""

    fit: bool | None  # None where too few events tell
    reason: str


@dataclass(frozen=True, kw_only=True)
class EventRatios:
    """Spectral ratios averaged over all events."""

    reference: str | None
    frequency_hz: Floats
    horizontal: MeanRatio
    vertical: MeanRatio
    azimuths_deg: Floats
    by_azimuth: MeanRatio  # its arrays are [azimuth, frequency]; its peak is along `azimuth_deg`
    azimuth_deg: float | None
    hvsr: MeanRatio
    reference_hvsr: MeanRatio
    reference_check: ReferenceCheck
