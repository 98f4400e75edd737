"""Peak displacement and acceleration after an onset, for magnitude and intensity.

Displacement is taken in the band of Kuyuk and Allen (2013), 0.075 to 3 Hz. Integration turns the noise
of a cheap accelerometer, and the microseism, into long-period swells far larger than a small P wave. So
the lower corner is raised, an octave at a time, until the peak stands clear of what came before the onset.
What that cuts from the wave is estimated from how much one more octave would cut.

Integration also turns any guess at the samples in a gap into a swell, tens of times a moderate earthquake's
displacement. So the filters begin again after a gap, on samples that fade in.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firstbreak_kernels.filters import run_section
from firstbreak_kernels.jit import brief_kernel, step
from firstbreak_kernels.lanes import LANES, larger, load, magnitude, spread, store

__all__ = [
    "LEAD_S",
    "LONG_PERIOD_HZ",
    "WINDOWS_S",
    "follow_peaks",
    "latest_peak",
    "new_memory",
    "peak_motion",
]

Floats = NDArray[np.float64]
Triple = tuple[float, float, float]

WINDOWS_S = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 11.0, 15.0, 20.0, 30.0)
"""The lengths of wave after an onset at which the peaks are worth measuring again."""
LEAD_S = 20.0
"""How much signal is wanted before the onset, to measure the offset and the noise. Less will do."""

_LOW_CORNERS_HZ = (0.075, 0.15, 0.3, 0.6, 1.2)
"""Octaves. Each has a lane, so that one pass over the samples tries them all."""
_HIGH_CORNER_HZ = 3.0
_CLEAR_OF_NOISE = (10.0, 10.0, 3.0, 3.0, 3.0)
"""For each corner. A sensor that tilts when shaken shows a swell several times its noise at the lowest."""
_FULL_BAND_HZ = 0.2
_MOST_LOSS_IN_OCTAVE = 2.5
_WOOD_ANDERSON_HZ, LONG_PERIOD_HZ = 1 / 0.8, 1 / 6.0
_WOOD_ANDERSON, _LONG_PERIOD = LANES - 2, LANES - 1
"""The two seismometers take the lanes that the octaves leave."""
_SHORT_BEFORE_S, _LONG_BEFORE_S = 3.0, 8.0
"""How far back the level before an onset is taken: over a period or more, yet short, since a coda falls."""
_FADE_S = 1.0
"""Of a sudden start, this leaves a thirtieth of the step in velocity at 3 Hz, and a third at 1 Hz."""
_FILTERS, _PEAKS, _LEVELS = 15, 24, 28
"""Rows of the memory, after the three sections' coefficients. The peaks are of three stretches before the
onset, and of the one since."""
_HAS_BEGUN, _OFFSET, _BEFORE, _SINCE, _LATEST, _FADING = range(6)
"""In the row of levels: three of them peak accelerations, and the last the share of the fade to come."""


@step
def _butterworth(section: Floats, lane: int, corner_hz: float, rate_hz: float, high_pass: bool) -> None:
    """Two causal poles, as one lane of a section."""
    warped = math.tan(math.pi * corner_hz / rate_hz)
    scale = 1 / (1 + math.sqrt(2) * warped + warped**2)
    outer = scale if high_pass else scale * warped**2
    section[0, lane], section[1, lane], section[2, lane] = (
        outer,
        -2 * outer if high_pass else 2 * outer,
        outer,
    )
    section[3, lane] = 2 * (warped**2 - 1) * scale
    section[4, lane] = (1 - math.sqrt(2) * warped + warped**2) * scale


@step
def tapered_mean(samples: Floats, count: int) -> float:
    """Each piece is tapered, since a wave that is cut off has a mean of its own. Short ones weigh little."""
    total = weights = 0.0
    first = 0
    for end in range(len(samples) + 1):
        if end == len(samples) or math.isnan(samples[end]) or (end >= count and (weights or end > first)):
            for i in range(first, end):
                weight = (float(i + 1 - first) * (end - i)) ** 2
                total, weights = total + weight * samples[i], weights + weight
            first = end + 1
            if end >= count and weights:
                break
    return total / weights if weights else 0.0


@step
def _mean(samples: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += samples[i]
    return tapered_mean(samples, count) if math.isnan(total) else total / count


@step
def _acceleration(samples: Floats, begin: int, end: int, offset: float, rate_hz: float) -> float:
    """The peak. A `rate_hz` of 0 says that the samples are acceleration already."""
    peak = 0.0
    for i in range(max(begin, 1) if rate_hz else begin, end):
        size = abs((samples[i] - samples[i - 1]) * rate_hz if rate_hz else samples[i] - offset)
        peak = size if size > peak else peak
    return peak


@step
def _follow(samples: Floats, offset: float, rate_hz: float, twice: bool, memory: Floats, row: int) -> None:
    """A low-pass, a high-pass, an integral and, if `twice`, another integral and another high-pass.

    Each lane has filters of its own. Their peaks raise that row of `memory`.
    """
    half_step_s, peak = 1 / (2 * rate_hz), load(memory, row)
    near0, far0 = load(memory, _FILTERS), load(memory, _FILTERS + 1)
    near1, far1 = load(memory, _FILTERS + 2), load(memory, _FILTERS + 3)
    near2, far2 = load(memory, _FILTERS + 4), load(memory, _FILTERS + 5)
    previous, first, second = (
        load(memory, _FILTERS + 6),
        load(memory, _FILTERS + 7),
        load(memory, _FILTERS + 8),
    )
    fading = memory[_LEVELS, _FADING]
    for i in range(len(samples)):
        sample = samples[i] - offset
        if math.isnan(sample):
            near0 = far0 = near1 = far1 = near2 = far2 = previous = first = second = spread(0.0)
            fading = 1.0
            continue
        if fading > 0:
            sample *= math.cos(math.pi / 2 * fading) ** 2
            fading -= 1 / (_FADE_S * rate_hz)
        value, near0, far0 = run_section(memory, 0, spread(sample), near0, far0)
        value, near1, far1 = run_section(memory, 1, value, near1, far1)
        integral = first + (value + previous) * half_step_s
        previous, value = value, integral
        if twice:
            second += (integral + first) * half_step_s
            value, near2, far2 = run_section(memory, 2, second, near2, far2)
        first, peak = integral, larger(peak, magnitude(value))
    store(memory, row, peak)
    memory[_LEVELS, _FADING] = fading
    for place, kept in enumerate((near0, far0, near1, far1, near2, far2, previous, first, second)):
        store(memory, _FILTERS + place, kept)


@step
def _design(sections: Floats, rate_hz: float) -> None:
    """A pendulum damped to 0.7 is a two-pole high-pass filter of the ground's displacement."""
    for lane in range(len(_LOW_CORNERS_HZ) + 1):  # the last is only the octave above the one before it
        sections[0, lane] = 1.0
        if rate_hz > 2.5 * _HIGH_CORNER_HZ:
            _butterworth(sections, lane, _HIGH_CORNER_HZ, rate_hz, False)
        corner_hz = _LOW_CORNERS_HZ[0] * (1 << lane)
        if corner_hz <= 0.4 * rate_hz:
            _butterworth(sections[5:], lane, corner_hz, rate_hz, True)
            _butterworth(sections[10:], lane, corner_hz, rate_hz, True)
    if rate_hz >= 4 * _WOOD_ANDERSON_HZ:
        for lane, natural_hz in ((_WOOD_ANDERSON, _WOOD_ANDERSON_HZ), (_LONG_PERIOD, LONG_PERIOD_HZ)):
            sections[0, lane] = sections[10, lane] = 1.0
            _butterworth(sections[5:], lane, natural_hz, rate_hz, True)


@step
def _clear_of_noise(peaks: Floats, rate_hz: float) -> float:
    """The displacement at the lowest corner at which the last row stands clear of the others, or 0."""
    for octave, low_hz in enumerate(_LOW_CORNERS_HZ):
        if low_hz > 0.2 * rate_hz:
            break
        peak: float = peaks[3, octave]
        if peak > _CLEAR_OF_NOISE[octave] * max(peaks[0, octave], peaks[1, octave], peaks[2, octave]):
            if low_hz > _FULL_BAND_HZ:
                peak *= math.sqrt(min(max(peak / peaks[3, octave + 1], 1.0), _MOST_LOSS_IN_OCTAVE))
            return peak
    return 0.0


@brief_kernel
def follow_peaks(
    memory: Floats, samples: Floats, begin: int, rate_hz: float, is_acceleration: bool
) -> tuple[float, Triple, Triple]:
    """The displacement since the onset; three more peaks of that stretch; and those before it.

    The three are of acceleration, and on a Wood-Anderson and a 6 s seismometer, each with a gain of 1.
    Divide them all by the sensitivity for metres and metres per second squared. The samples are velocity
    unless `is_acceleration`. The displacement is 0 if it is lost in the noise at every corner.

    With a `new_memory`, `begin` is the onset. Each later call goes on with the samples from `begin`, and
    needs only one before them. A sample that is missing is NaN.
    """
    count, begin = len(samples), max(begin, 1)
    peaks, levels = memory[_PEAKS:], memory[_LEVELS]
    differences_hz = 0.0 if is_acceleration else rate_hz
    if begin < count and not levels[_HAS_BEGUN]:
        _design(memory, rate_hz)
        levels[_HAS_BEGUN], levels[_OFFSET], end = 1.0, _mean(samples, begin), 0
        for row, before_s in enumerate((_LONG_BEFORE_S, _SHORT_BEFORE_S, 0.0)):
            start, end = end, max(begin - round(before_s * rate_hz), 0)
            _follow(samples[start:end], levels[_OFFSET], rate_hz, is_acceleration, memory, _PEAKS + row)
            levels[_BEFORE] = _acceleration(samples, start, end, levels[_OFFSET], differences_hz)
    _follow(samples[begin:], levels[_OFFSET], rate_hz, is_acceleration, memory, _PEAKS + 3)
    levels[_LATEST] = _acceleration(samples, begin, count, levels[_OFFSET], differences_hz)
    levels[_SINCE] = max(levels[_SINCE], levels[_LATEST])
    return (
        _clear_of_noise(peaks, rate_hz),
        (levels[_SINCE], peaks[3, _WOOD_ANDERSON], peaks[3, _LONG_PERIOD]),
        (levels[_BEFORE], peaks[2, _WOOD_ANDERSON], max(peaks[1, _LONG_PERIOD], peaks[2, _LONG_PERIOD])),
    )


def latest_peak(memory: Floats) -> float:
    """The acceleration of the samples that the last `follow_peaks` took in."""
    return float(memory[_LEVELS, _LATEST])


def new_memory() -> Floats:
    return np.zeros((_LEVELS + 1, LANES))


def peak_motion(
    samples: Floats, onset_index: int, rate_hz: float, is_acceleration: bool
) -> tuple[float, float]:
    """The displacement and the acceleration of `follow_peaks`, in one go."""
    displacement, peaks, _ = follow_peaks(new_memory(), samples, onset_index, rate_hz, is_acceleration)
    return displacement, peaks[0]
