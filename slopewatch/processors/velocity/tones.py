"""Find the bins of a spectrogram that tones hold.

A machine keeps its frequency when the ground slows, so a tone that is left in pins dv/v at zero.
The ground's coda makes peaks too. So each limit rises with the roughness of the spectrum, which is
the height over its running median that a sixth of the bins exceed.
"""

import numpy as np
from scipy import ndimage

from slopewatch.model.arrays import Flags, Floats

_BACKGROUND_BINS = 41  # about 1 Hz, so that a tone which wavers fills less than half of them
_STRONG_RATIO = 16.0  # noise exceeds its mean power this many times in one bin of 10⁷
# How far a Hann taper leaks: (power over the background, bins until the leak is a tenth of that).
_LEAKAGE = ((_STRONG_RATIO, 2), (3e2, 3), (4e3, 5), (2e4, 8), (3e5, 13), (5e6, 24), (2e8, 48))
_MIN_FREE_SHARE = 0.5  # a bin that tones hold in more of the segments is dropped from all

_LINE_BINS = 9  # twice the taper's main lobe: most of the ground's ripples are wider than a line
_LINE_REACH_BINS = 2  # half of the main lobe
_LINE_SIGMAS = 5.0  # of the mean spectrum's scatter or roughness, by which a line stands out
_MIN_LINE_EXCESS = 0.9  # that of 10 min: a weaker line is no larger than the ground's own ripples
_HUMP_RATIO = 1.5  # a wide peak must be this many times as high as a line
_HUMP_ROUGHNESSES = 3.0  # and this high: the coda of a single source reaches it in 2 % of the bins
_HUMP_FOOT = 0.5  # the share of that limit at which a hump ends


def free_of_tones(power: Floats) -> Flags:
    """Flag the [segment, bin] that no tone reaches.

    Strong tones are found segment by segment, so they may drift and switch. Weak ones show only in
    the mean of the segments: as lines if they are steady, and as humps if they wander.

    Args:
        power: [component, segment, bin], Hann-tapered, with the segments at the same level.
    """
    count = power.shape[1]
    typical = np.sort(power, axis=1)[:, count // 2] / np.float32(np.log(2))  # median to mean
    background = _running_median(typical, _BACKGROUND_BINS)
    mean = power.mean(axis=1)
    narrow, wide = mean / _running_median(mean, _LINE_BINS), mean / background
    limit = 1 + max(_LINE_SIGMAS / count**0.5, _MIN_LINE_EXCESS)
    lines = (narrow > np.maximum(limit, 1 + _LINE_SIGMAS * _roughness(narrow))).any(axis=0)
    raised = np.maximum(1, (1 + _HUMP_ROUGHNESSES * _roughness(wide)) / (_HUMP_RATIO * limit))
    lines |= _humps((wide / (raised * _HUMP_RATIO * limit)).max(axis=0))
    free = _free_of_strong_tones((power / (raised * background)[:, None]).max(axis=0))
    lines = ndimage.maximum_filter1d(lines, 2 * _LINE_REACH_BINS + 1)
    return np.asarray(free & ~lines & (free.mean(axis=0) >= _MIN_FREE_SHARE))


def _free_of_strong_tones(excess: Floats) -> Flags:
    """Flag what is out of the reach of high peaks, from [segment, bin] power over background."""
    free = np.ones(excess.shape, dtype=bool)
    for ratio, reach in _LEAKAGE:
        if not (strong := excess > ratio).any():
            break
        free &= ~ndimage.maximum_filter1d(strong, 2 * reach + 1)
    return free


def _humps(height: Floats) -> Flags:
    """Flag the peaks whose height exceeds one, down to their feet."""
    is_raised = height > _HUMP_FOOT
    hump = np.cumsum(~is_raised)  # the same number all through one
    return np.asarray(is_raised & (np.bincount(hump, height > 1) > 0)[hump])


def _roughness(ratio: Floats) -> Floats:
    """Estimate the spread of [component, bin] above one, as a column. A few tones do not count."""
    return np.sort(ratio)[:, -ratio.shape[1] // 6, None] - 1


def _running_median(rows: Floats, bins: int) -> Floats:
    # As one row, because scipy has a much faster method for one dimension.
    reach = bins // 2
    mirrored = np.hstack([rows[:, reach:0:-1], rows, rows[:, -2 : -reach - 2 : -1]])
    medians = ndimage.median_filter(mirrored.ravel(), bins).reshape(mirrored.shape)
    return np.asarray(medians[:, reach:-reach])
