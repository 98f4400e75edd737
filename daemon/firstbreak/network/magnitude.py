"""The size of an earthquake from its stations' peaks of ground motion.

No one measure serves at every size and time, so each station gives up to three estimates:

- From its P wave, which comes first. The displacement leads, but cheap accelerometers lose that of a
  moderate earthquake in their noise, so the acceleration has a say too.
- The local magnitude, once its S wave has passed. This holds from the smallest shocks to magnitude 6,
  and at regional distances, and it sees through the long-period coda of an earlier shock.
- From long-period displacement, which alone goes on growing above magnitude 6.

The stations' estimates of each kind are pooled so that no one station can raise the result, and the
kinds are then weighed by the range in which they hold.
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from firstbreak.network.picks import FIRST_WAVE_S, Peak, is_vertical

GREATEST = 9.5
P_WINDOW_S, _SHORTEST_P_WINDOW_S = 4.0, 1.0
"""Kuyuk and Allen measure up to 4 s of P."""
S_PEAK_AFTER_S = 1.5
_S_LASTS_S, _S_SPREAD = 3.0, 0.5
"""The S wave peaks within this time and this share of S-P, as scattering spreads it out."""
_WHOLE, _LEAST_SHARE = 0.75, 0.1
"""Shares of that. A station that missed it gives only a lower bound, which counts where there is no other."""
_HALF_WEIGHT_KM = 200.0
"""About where the data behind the relations ends."""
_NEAREST_KM = 10.0
"""The relations were not fitted nearer than this, and an error in the place would rule the estimate."""
_LARGE = (5.8, 6.5)
"""Between these magnitudes the short-period measures saturate, and displacement takes over."""
_LONGEST_P_WINDOW_S = 8.0
"""For a large earthquake Pd is read this long, half a magnitude 7's duration. Later it runs too high."""
_SATURATING = (5.2, 5.8)
"""Between these local magnitudes the long period gains an equal say. Below them noise hides it at most
stations, and only those that read high would be heard."""
_MOST_SATURATION = 0.5
"""The true size exceeds a local magnitude of 5 by no more than this, and one of 6 by three times this."""
_HORIZONTAL_OVER_VERTICAL = 0.15
"""In log units. Horizontal peaks exceed the vertical by about 0.1 on rock and 0.3 on soil."""
_S_OVER_P = 0.4
"""In log units. S is five times P from a double couple, of which a vertical sensor sees about half."""
WIDER_BAND = 0.5
"""Magnitude units that the band from 0.075 Hz adds to the one from 0.33 Hz that Cua and Heaton used."""
_FORERUNNING = 2.5
"""P seconds that read so much less than the station's own S wave were of noise, or of a weak first phase."""
_OUTLIER, _FARTHEST = 1.2, 0.6
"""From the median: an estimate beyond the first is dropped, and one beyond the second is drawn in."""
_LEAD_OVER_SECOND = 0.3
"""The highest station counts for no more than this above the next, and before any S wave, for no more."""
_STATION_SCATTER, _EARTHQUAKE_SCATTER = 0.35, 0.25
"""Standard deviations: from site and path, which average out, and from the source, which does not."""
_P_EARTHQUAKE_SCATTER = 0.4
_P_WEIGHT = 0.25
"""Of the P wave's estimate against the S wave's, which has half the scatter."""
_SHARE_BEFORE_PEAK = 0.5
"""Of a rupture's duration: its moment rate is nearly a triangle in time (Meier et al. 2017)."""
_ACCELERATION_WEIGHT = 0.5
"""Against Pd. Acceleration follows the stress drop as much as the size."""


class Envelope(NamedTuple):
    """A relation of Cua and Heaton (2007) for the vertical component on rock, with their symbols."""

    a: float
    b: float
    c1: float
    c2: float
    d: float
    e: float
    greatest: float
    """The magnitude up to which it can be inverted."""

    def peak(self, magnitude: float, range_km: float) -> float:
        """In metres, or metres per second squared."""
        saturation_km = self.c1 * math.exp(self.c2 * (magnitude - 5)) * (math.atan(magnitude - 5) + 1.4)
        km = math.hypot(range_km, 3) + saturation_km
        return math.pow(10, self.a * magnitude - self.b * km - self.d * math.log10(km) + self.e - 2)

    def magnitude(self, peak: float, range_km: float) -> float:
        low, high = -2.0, self.greatest
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (middle, high) if self.peak(middle, range_km) < peak else (low, middle)
        return (low + high) / 2


P_ACCELERATION = Envelope(0.74, 4.01e-3, 1.75, 1.09, 1.20, -0.96, greatest=6.5)
S_ACCELERATION = Envelope(0.78, 2.7e-3, 1.76, 1.11, 1.38, -0.75, greatest=6.5)
S_DISPLACEMENT = Envelope(1.04, 1.12e-5, 1.38, 1.18, 1.37, -4.74, greatest=6.5)
"""For simulation. It flattens near a large rupture, so inverting it there gives any magnitude at all."""


def pd_magnitude(displacement_m: float, range_km: float) -> float:
    """Kuyuk and Allen (2013).

    >>> round(pd_magnitude(1e-4, 30.0), 2)
    4.97
    """
    return 1.23 * math.log10(100 * displacement_m) + 1.38 * math.log10(range_km) + 5.39


def local_magnitude(wood_anderson_m: float, slant_km: float) -> float:
    """IASPEI's standard form of Hutton and Boore (1987). Richter's magnitude 3 is 1 mm at 100 km:

    >>> round(local_magnitude(1e-3 / 2080, 100.0), 1)
    3.0

    That reads too high within 20 km, which the last term, from Luckett et al. (2019), corrects.
    """
    distance = 1.11 * math.log10(slant_km) + 0.00189 * slant_km - 1.16 * math.exp(-0.2 * slant_km)
    return math.log10(1e9 * wood_anderson_m) + distance - 2.09


def displacement_magnitude(long_period_m: float, slant_km: float, depth_km: float) -> float:
    """The Japan Meteorological Agency's early-warning formula for a vertical 6 s seismometer."""
    distance = 0.83 * math.log10(slant_km) + 0.0017 * slant_km - 0.0026 * min(depth_km, 100.0)
    return (math.log10(1e5 * long_period_m) + distance + 1.68) / 0.9


def rupture_s(magnitude: float) -> float:
    """About how long a rupture lasts: it goes as the cube root of the moment, and is 15 s at magnitude 7."""
    return 15 * math.pow(10, (magnitude - 7) / 2)


def greatest_after(watched_s: float) -> float:
    """The largest size that so many seconds of a rupture can show.

    Until its moment rate peaks, a large earthquake is like any smaller one (Meier et al. 2017). A reading
    that says more comes of soft ground, of a fault that runs towards the station, or of a wrong distance.

    >>> [round(greatest_after(seconds), 1) for seconds in (1, 4, 15)]
    [5.2, 6.5, 7.6]
    """
    seconds = max(watched_s, _SHORTEST_P_WINDOW_S) / _SHARE_BEFORE_PEAK
    return 7 + 2 * math.log10(seconds / rupture_s(7))


def coda_s(magnitude: float) -> float:
    """About how long a coda stays above the noise, from the usual scale of duration magnitude."""
    return math.pow(10, (magnitude + 0.87) / 2)


class Estimate(NamedTuple):
    magnitude: float
    weight: float


class Reading(NamedTuple):
    """What one station says."""

    p_wave: Estimate | None = None
    local: Estimate | None = None
    long_period: Estimate | None = None
    """Once its S wave has passed."""
    if_large: Estimate | None = None
    """From all the displacement so far, so it grows with the rupture."""
    displacement_m: float = 0.0
    acceleration_m_s2: float = 0.0
    watched_s: float = math.inf
    """How much of the wave it has had, clipped or not."""
    is_whole: bool = True
    """No gap hid much of its S wave."""
    at_least: Estimate | None = None
    """The local magnitude of what it has had so far, which later waves can only raise."""
    s_watched_s: float = math.inf
    """As `watched_s`, from the S wave on. Negative until that comes."""
    log_onset: float | None = None
    """The acceleration of P's first seconds, over a magnitude 5's there. No later shock has a part in it."""

    @property
    def has_say(self) -> bool:
        return any(self[:4])


class Size(NamedTuple):
    magnitude: float
    uncertainty: float
    station_count: int
    watched_s: float = math.inf
    """By two stations, if there are two."""
    borne_out: float = math.inf
    """If the rest is one station's word, the magnitude that sites are alerted for."""

    def so_far(self) -> "Size":
        """No more than the rupture has had time to show."""
        return self._replace(magnitude=min(self.magnitude, greatest_after(self.watched_s)))


def read_station(
    peaks: Sequence[Peak],
    p_s: float,
    s_s: float,
    range_km: float,
    depth_km: float = 0.0,
    p_lasts_s: float = math.inf,
) -> Reading:
    """`peaks` are in order of time. A channel counts up to the moment it clips.

    The wave is sure to be P for `p_lasts_s`. If that is 0 the onset may be any wave, and the local
    magnitude so far stands in for the P wave's.
    """
    vertical = [peak for peak in peaks if is_vertical(peak.channel)]
    horizontal = [peak for peak in peaks if not is_vertical(peak.channel)]
    watched_s = peaks[-1].end_s - p_s if peaks else 0.0
    peaks = _before_clipping(vertical or peaks)
    if not peaks:
        return Reading()
    slant_km, range_km = (
        max(math.hypot(range_km, depth_km), _NEAREST_KM),
        max(range_km, depth_km, _NEAREST_KM),
    )
    trust = 1 / (1 + (range_km / _HALF_WEIGHT_KM) ** 2)
    is_p = p_lasts_s > 0
    p_end_s = p_s + max(min(s_s - p_s, p_lasts_s), _SHORTEST_P_WINDOW_S) + 0.05
    p_wave = [peak for peak in peaks if is_p and peak.end_s <= p_end_s]
    to_vertical = 0.0 if vertical else -_HORIZONTAL_OVER_VERTICAL

    s_share = _share_measured(peaks, s_s, s_s + _S_LASTS_S + _S_SPREAD * (s_s - p_s))
    s_trust = trust * max(s_share, _LEAST_SHARE) ** 2
    local = long_period = None
    large = []
    metres = max(peak.displacement_m if peak.long_period_m is None else peak.long_period_m for peak in peaks)
    acceleration = max(peak.acceleration_m_s2 for peak in peaks)
    if metres:
        large.append(displacement_magnitude(metres, slant_km, depth_km) + to_vertical)
    wood_anderson_m = max(peak.wood_anderson_m or 0.0 for peak in peaks)
    so_far = (
        local_magnitude(wood_anderson_m, slant_km) + _HORIZONTAL_OVER_VERTICAL + to_vertical
        if wood_anderson_m
        else None
    )
    if peaks[-1].end_s >= s_s + S_PEAK_AFTER_S:
        if so_far is not None:
            # The scale is defined on the horizontals, but soft ground swells them, so the vertical has
            # an equal say. The median of three components is one that no faulty channel sets.
            sizes = [so_far, *_on_horizontals(horizontal, s_s, slant_km)] if vertical else [so_far]
            local = Estimate((so_far + median(sizes)) / 2, s_trust)
        elif acceleration and peaks[-1].wood_anderson_m is None:
            local = Estimate(S_ACCELERATION.magnitude(acceleration, range_km), s_trust)
        if large and peaks[-1].long_period_m:
            long_period = Estimate(large[0], s_trust)
    first = _from_p_wave(p_wave, p_s, range_km, trust)
    if first and local and first.magnitude < local.magnitude - _FORERUNNING:
        first = None
    if not is_p and so_far is not None:
        first = Estimate(so_far, trust * _P_WEIGHT * _seen(peaks[-1].end_s - p_s))
    rising = (peak.displacement_m for peak in p_wave if peak.end_s <= p_s + _LONGEST_P_WINDOW_S + 0.05)
    if long_period is None and (p_metres := max(rising, default=0.0)):
        large.append(pd_magnitude(p_metres, range_km))
    # The longer a station has watched a rupture without clipping, the more of it it has seen.
    watching = trust**2 * (1 - math.exp(-max(peaks[-1].end_s - p_s, 0.1) / _LONGEST_P_WINDOW_S))
    weight = watching * (max(s_trust / trust, _P_WEIGHT) if long_period else _P_WEIGHT)
    onset = max((peak.acceleration_m_s2 for peak in p_wave if peak.end_s <= p_s + FIRST_WAVE_S), default=0.0)
    return Reading(
        first,
        local,
        long_period,
        Estimate(max(large), weight) if large else None,
        metres,
        acceleration,
        watched_s,
        s_share > _WHOLE,
        Estimate(min(so_far, local.magnitude if local else so_far), watching) if so_far is not None else None,
        watched_s - (s_s - p_s),
        math.log10(onset / P_ACCELERATION.peak(5.0, range_km)) if onset else None,
    )


def _share_measured(peaks: Sequence[Peak], from_s: float, to_s: float) -> float:
    """What gaps have left of that time."""
    missing_s, reached_s = 0.0, from_s
    for start_s, end_s in sorted(gap for peak in peaks for gap in peak.gaps_s):
        missing_s += max(min(end_s, to_s) - max(start_s, reached_s), 0.0)
        reached_s = max(reached_s, end_s)
    return 1 - missing_s / (to_s - from_s)


def _before_clipping(peaks: Sequence[Peak]) -> list[Peak]:
    """A later trigger's peaks are not marked as clipped, but the channel has missed the largest waves."""
    clipped: set[str] = set()
    kept = []
    for peak in peaks:
        if peak.clipped:
            clipped.add(peak.channel)
        elif peak.channel not in clipped:
            kept.append(peak)
    return kept


def _on_horizontals(peaks: Sequence[Peak], s_s: float, slant_km: float) -> list[float]:
    """The local magnitude of each horizontal that has recorded the S wave whole."""
    highest_m: dict[str, float] = {}
    end_s: dict[str, float] = {}
    for peak in peaks:
        highest_m[peak.channel] = max(highest_m.get(peak.channel, 0.0), peak.wood_anderson_m or 0.0)
        end_s[peak.channel] = peak.end_s
    clipped = {peak.channel for peak in peaks if peak.clipped}
    return [
        local_magnitude(metres, slant_km)
        for channel, metres in highest_m.items()
        if metres and channel not in clipped and end_s[channel] >= s_s + S_PEAK_AFTER_S
    ]


def _seen(window_s: float) -> float:
    """The weight of a short window. While a rupture grows it is only a lower bound."""
    return math.pow(min(max(window_s, 0.1) / P_WINDOW_S, 1.0), 1.5)


def _from_p_wave(peaks: Sequence[Peak], p_s: float, range_km: float, trust: float) -> Estimate | None:
    early = [peak for peak in peaks if peak.end_s <= p_s + P_WINDOW_S + 0.05]
    if not early:
        return None
    sizes = []
    if metres := max(peak.displacement_m for peak in early):
        sizes.append(Estimate(pd_magnitude(metres, range_km), 1.0))
    elif metres := max(peak.wood_anderson_m or 0.0 for peak in early):  # which sees through a coda
        sizes.append(Estimate(local_magnitude(metres, range_km) + _S_OVER_P + _HORIZONTAL_OVER_VERTICAL, 1.0))
    if acceleration := max(peak.acceleration_m_s2 for peak in peaks):
        sizes.append(Estimate(P_ACCELERATION.magnitude(acceleration, range_km), _ACCELERATION_WEIGHT))
    window_s = max(early[-1].end_s - p_s, 0.1)
    weight = trust * _seen(window_s * _share_measured(early, p_s, p_s + window_s))
    return Estimate(_mean(sizes), weight) if sizes else None


def combine(readings: Sequence[Reading]) -> float | None:
    size = estimate(readings)
    return size and size.magnitude


def estimate(readings: Sequence[Reading]) -> Size | None:
    count = sum(reading.has_say for reading in readings)
    least = min(count, 2)
    local = _pool([reading.local for reading in readings], least, _LEAD_OVER_SECOND)
    lead = _LEAD_OVER_SECOND if local else 0.0
    p_wave = _pool([reading.p_wave for reading in readings], least, lead)
    long_period = _pool([reading.long_period for reading in readings], least, lead)
    large = _pool([reading.if_large for reading in readings], least, lead)
    # The P wave only foretells what the S wave then shows.
    unseen = 1 - local.weight if local else 1.0
    parts = [Estimate(p_wave.magnitude, _P_WEIGHT * unseen * p_wave.weight)] if p_wave else []
    if local:
        parts.append(local)
        if long_period:
            say = _ramp(local.magnitude, *_SATURATING)
            parts.append(long_period._replace(weight=long_period.weight * say))
    if parts:
        magnitude = _mean(parts)
        # A weak first phase, or a foreshock too close to tell apart, fills the P wave's first seconds.
        if floor := _pool([reading.at_least for reading in readings], 2, 0.0):
            magnitude = max(magnitude, floor.magnitude)
        if large:
            # Long periods with no short ones to match are an earlier coda, a tilt or a teleseism.
            greatest = magnitude + _MOST_SATURATION * max(2 * (magnitude - 4.5), 0.0)
            size = min(large.magnitude, greatest)
            magnitude += _ramp(size, *_LARGE) * (size - magnitude)
    elif large:
        magnitude = large.magnitude
    else:
        return None
    scatter = _EARTHQUAKE_SCATTER + unseen * (_P_EARTHQUAKE_SCATTER - _EARTHQUAKE_SCATTER)
    uncertainty = math.hypot(scatter, _STATION_SCATTER / math.sqrt(count))
    watched_s = sorted(reading.watched_s for reading in readings if reading.has_say)[-least]
    return Size(min(magnitude, GREATEST), uncertainty, count, watched_s)


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)


def _mean(estimates: Sequence[Estimate]) -> float:
    return sum(size * weight for size, weight in estimates) / sum(weight for _, weight in estimates)


def _pool(offered: Sequence[Estimate | None], least: int, lead: float) -> Estimate | None:
    """The weighted mean of those near the median. Its weight grows with theirs, towards 1."""
    estimates = sorted(filter(None, offered))
    if not estimates or len(estimates) < least:
        return None
    if len(estimates) > 1 and estimates[-1].magnitude > estimates[-2].magnitude + _OUTLIER:
        estimates.pop()  # either it is the one bad station, or it bears the next one out
    elif len(estimates) > 1:
        highest = min(estimates[-1].magnitude, estimates[-2].magnitude + lead)
        heaviest = sorted(weight for _, weight in estimates)[-2]
        estimates = [Estimate(min(size, highest), min(weight, heaviest)) for size, weight in estimates]
    remaining = sum(weight for _, weight in estimates) / 2
    for middle in estimates:
        remaining -= middle.weight
        if remaining < 0:
            break
    low, high = middle.magnitude - _FARTHEST, middle.magnitude + _FARTHEST
    near = [
        Estimate(min(max(size, low), high), weight)
        for size, weight in estimates
        if abs(size - middle.magnitude) <= _OUTLIER
    ]
    weight = sum(weight for _, weight in near)
    return Estimate(_mean(near), weight / (weight + (_STATION_SCATTER / _EARTHQUAKE_SCATTER) ** 2))
