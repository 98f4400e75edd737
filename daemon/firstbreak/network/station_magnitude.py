"""What one station's peaks of ground motion say of an earthquake's size.

No one measure serves at every size and time, so each station gives up to three estimates:

- From its P wave, which comes first. The displacement leads, but cheap accelerometers lose that of a
  moderate earthquake in their noise, so the acceleration has a say too.
- The local magnitude, once its S wave has passed. This holds from the smallest shocks to magnitude 6,
  and at regional distances, and it sees through the long-period coda of an earlier shock. Where a cheap
  accelerometer's noise hides it, the S wave's acceleration stands in.
- From long-period displacement, which alone goes on growing above magnitude 6.
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from firstbreak.network.picks import FIRST_WAVE_S, Peak, is_vertical
from firstbreak.network.relations import (
    P_ACCELERATION,
    P_WINDOW_S,
    S_ACCELERATION,
    SHORTEST_P_WINDOW_S,
    displacement_magnitude,
    local_magnitude,
    pd_magnitude,
)

S_PEAK_AFTER_S = 1.5
_S_LASTS_S, _S_SPREAD = 3.0, 0.5
"""The S wave peaks within this time and this share of S-P, as scattering spreads it out."""
_WHOLE, _LEAST_SHARE = 0.75, 0.1
"""Shares of that. A station that missed it gives only a lower bound, which counts where there is no other."""
_HALF_WEIGHT_KM = 200.0
"""About where the data behind the relations ends."""
_NEAREST_KM = 10.0
"""The relations were not fitted nearer than this, and an error in the place would rule the estimate."""
_LONGEST_P_WINDOW_S = 8.0
"""For a large earthquake Pd is read this long, half a magnitude 7's duration. Later it runs too high."""
_HORIZONTAL_OVER_VERTICAL = 0.15
"""In log units. Horizontal peaks exceed the vertical by about 0.1 on rock and 0.3 on soil."""
_S_OVER_P = 0.4
"""In log units. S is five times P from a double couple, of which a vertical sensor sees about half."""
_FORERUNNING = 2.5
"""P seconds that read so much less than the station's own S wave were of noise, or of a weak first phase."""
P_WEIGHT = 0.25
"""Of the P wave's estimate against the S wave's, which has half the scatter."""
_ACCELERATION_WEIGHT = 0.5
"""Against a displacement. Acceleration follows the stress drop as much as the size."""
_CLEAR_ACCELERATION = 2.0
"""Over the level before the onset, as is asked of the Wood-Anderson peak."""


class Estimate(NamedTuple):
    magnitude: float
    weight: float
    is_bound: bool = False
    """The sensor missed the largest waves, so the station would have read this or more."""


def weighted_mean(estimates: Sequence[Estimate]) -> float:
    return sum(one.magnitude * one.weight for one in estimates) / sum(one.weight for one in estimates)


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
    """No gap hid much of its S wave, the sensor stayed on scale, and noise did not hide its peak."""
    at_least: Estimate | None = None
    """The local magnitude of what it has had so far, which later waves can only raise."""
    s_watched_s: float = math.inf
    """As `watched_s`, from the S wave on. Negative until that comes."""
    log_onset: float | None = None
    """The acceleration of P's first seconds, over a magnitude 5's there. No later shock has a part in it."""
    is_cut_short: bool = False
    """It clipped, or its data broke off, and so may have missed the largest waves."""

    @property
    def has_say(self) -> bool:
        return any(self[:4])


def read_station(
    peaks: Sequence[Peak],
    p_s: float,
    s_s: float,
    range_km: float,
    depth_km: float = 0.0,
    p_lasts_s: float = math.inf,
    was_cut_off: bool = False,
    is_undisturbed: bool = False,
) -> Reading:
    """`peaks` are in order of time. A channel counts up to the moment it clips.

    The wave is sure to be P for `p_lasts_s`. If that is 0 the onset may be any wave, and the local
    magnitude so far stands in for the P wave's. `was_cut_off` says that it missed much of its S waves.
    `is_undisturbed` says that the waves are long over, and came in no other earthquake's coda.
    """
    vertical = [peak for peak in peaks if is_vertical(peak.channel)]
    horizontal = [peak for peak in peaks if not is_vertical(peak.channel)]
    watched_s = peaks[-1].end_s - p_s if peaks else 0.0
    is_cut_short = was_cut_off or _have_all_clipped(vertical or peaks)
    peaks = _before_clipping(vertical or peaks)
    if not peaks:
        return Reading()
    slant_km, range_km = (
        max(math.hypot(range_km, depth_km), _NEAREST_KM),
        max(range_km, depth_km, _NEAREST_KM),
    )
    trust = 1 / (1 + (range_km / _HALF_WEIGHT_KM) ** 2)
    is_p = p_lasts_s > 0
    p_end_s = p_s + max(min(s_s - p_s, p_lasts_s), SHORTEST_P_WINDOW_S) + 0.05
    p_wave = [peak for peak in peaks if is_p and peak.end_s <= p_end_s]
    to_vertical = 0.0 if vertical else -_HORIZONTAL_OVER_VERTICAL

    s_share = _share_measured(peaks, s_s, s_s + _S_LASTS_S + _S_SPREAD * (s_s - p_s))
    s_trust = trust * max(s_share, _LEAST_SHARE) ** 2
    local = long_period = None
    large, broad = [], [peak for peak in peaks if peak.long_period_m is not None]
    is_short_period = not broad and peaks[-1].wood_anderson_m is not None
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
            local = Estimate((so_far + median(sizes)) / 2, s_trust, is_cut_short)
        elif acceleration and (share := _say_of_acceleration(peaks, is_undisturbed)):
            local = Estimate(S_ACCELERATION.magnitude(acceleration, range_km), share * s_trust, is_cut_short)
        if broad and broad[-1].long_period_m and broad[-1].end_s >= s_s + S_PEAK_AFTER_S:
            long_period = Estimate(large[0], s_trust, is_cut_short)
    first = _from_p_wave(p_wave, p_s, range_km, trust)
    if first and local and first.magnitude < local.magnitude - _FORERUNNING:
        first = None
    if not is_p and so_far is not None:
        first = Estimate(so_far, trust * P_WEIGHT * _seen(peaks[-1].end_s - p_s))
    rising = (peak.displacement_m for peak in p_wave if peak.end_s <= p_s + _LONGEST_P_WINDOW_S + 0.05)
    if long_period is None and (p_metres := max(rising, default=0.0)):
        large.append(pd_magnitude(p_metres, range_km))
    # The longer a station has watched a rupture without clipping, the more of it it has seen.
    watching = trust**2 * (1 - math.exp(-max(peaks[-1].end_s - p_s, 0.1) / _LONGEST_P_WINDOW_S))
    weight = watching * (max(s_trust / trust, P_WEIGHT) if long_period and not is_cut_short else P_WEIGHT)
    onset = max((peak.acceleration_m_s2 for peak in p_wave if peak.end_s <= p_s + FIRST_WAVE_S), default=0.0)
    return Reading(
        first,
        local,
        long_period,
        Estimate(max(large), weight, is_cut_short or is_short_period) if large else None,
        metres,
        acceleration,
        watched_s,
        s_share > _WHOLE and not is_cut_short and (so_far is not None or peaks[-1].wood_anderson_m is None),
        Estimate(min(so_far, local.magnitude if local else so_far), watching) if so_far is not None else None,
        watched_s - (s_s - p_s),
        math.log10(onset / P_ACCELERATION.peak(5.0, range_km)) if onset else None,
        is_cut_short,
    )


def _say_of_acceleration(peaks: Sequence[Peak], is_undisturbed: bool) -> float:
    """The weight of the S wave's acceleration, where there is no Wood-Anderson peak.

    A cheap accelerometer loses that peak of a small earthquake in its noise. But so does any sensor in a
    coda, where the acceleration may be of any later burst.
    """
    if peaks[-1].wood_anderson_m is None:
        return 1.0
    is_clear = any((peak.signal_to_noise or 0.0) >= _CLEAR_ACCELERATION for peak in peaks)
    return _ACCELERATION_WEIGHT if is_clear and is_undisturbed else 0.0


def _share_measured(peaks: Sequence[Peak], from_s: float, to_s: float) -> float:
    """What gaps have left of that time."""
    missing_s, reached_s = 0.0, from_s
    for start_s, end_s in sorted(gap for peak in peaks for gap in peak.gaps_s):
        missing_s += max(min(end_s, to_s) - max(start_s, reached_s), 0.0)
        reached_s = max(reached_s, end_s)
    return 1 - missing_s / (to_s - from_s)


def _have_all_clipped(peaks: Sequence[Peak]) -> bool:
    return {peak.channel for peak in peaks} == {peak.channel for peak in peaks if peak.clipped}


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
    return Estimate(weighted_mean(sizes), weight) if sizes else None
