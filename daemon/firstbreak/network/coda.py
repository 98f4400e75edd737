"""How likely a pick is to come from the waves of an earthquake that is already known.

From its P wave until its slowest S wave and its rupture are over, an earthquake explains any pick,
unless the pick dwarfs what it could cause, or rises too steeply: that is a main shock after a foreshock.
From then on its coda only dies away. So a pick that stands clear of what came just before it is a new
shock, and one that does not is a ripple of the coda.

The answer is a rate of picks a second, which adds to the station's rate of noise.
"""

import math
from typing import NamedTuple

from firstbreak.network import relations, rupture
from firstbreak.network.likelihood import expected_error_s
from firstbreak.network.locate import S_ERROR_RATIO, Source
from firstbreak.network.picks import FIRST_WAVE_S, Grade, Pick

CODA_S = 240.0
"""How long after its first onset an earthquake is held to explain picks."""
CERTAIN_PER_S = 1.0
"""The rate at which a pick is no evidence at all."""
SLOWEST_S_KM_S = 3.0
_CLEAR_PICKS, _FAINT_PICKS = 0.05, 0.5
"""The picks that a coda causes at a station while its age grows by a factor of e."""
_UNSIZED_S_PER_S = 0.1
_DWARFS, _STANDS_OUT = 10.0, 3.0
"""Acceleration over that expected of the event's S wave."""
REGIONAL_KM = 150.0
"""From about here the strongest wave is the crust's Lg, and the relation's records thin out."""
_S_OVER_P_CODA = 20.0
"""About ten times on a vertical, and twice that on a horizontal."""
_FAR_LARGER = 1.5
"""Magnitude units by which a pick's displacement must exceed the event's to dwarf it."""
CLEAR_OF_CODA = 2.5
"""Acceleration over that just before the pick."""
_RISE_POWER = 2.0
"""How fast a coda's alarms thin out with their rise. A rough guess: in 22 real codas, the three that rose
tenfold came among aftershocks, and none rose twentyfold."""
_NEW_ONSET = 5.0
"""The same, for an onset among an earthquake's direct waves that may be a far larger one's."""
_SHORT_RUPTURE = 4.0
"""Under this magnitude a rupture is over when it is sized, so a dwarfing pick is new even if on time."""
_SETTLING_S = 3.0


class Due(NamedTuple):
    """When an earthquake's waves should reach a station."""

    p_s: float
    s_s: float
    kilometres: float
    slack_s: float
    """How far off the P time may be, given how well the event is located."""
    s_slack_s: float


def s_end_s(source: Source, due: Due, size: float | None) -> float:
    """When the last direct wave has passed."""
    slowest_s = source.origin_s + math.hypot(due.kilometres, source.depth_km) / SLOWEST_S_KM_S
    return max(due.s_s + S_ERROR_RATIO * due.slack_s, slowest_s) + relations.rupture_s(size or 0.0)


def may_be_growing(size: float | None) -> bool:
    return size is None or size >= _SHORT_RUPTURE


def dwarfs(pick: Pick, source: Source, due: Due, size: float) -> bool:
    is_after_gap = pick.is_blunt or pick.gap_s
    if is_after_gap and may_be_growing(size) and pick.onset_s - pick.gap_s < s_end_s(source, due, size):
        return False  # the rupture may have grown to any size unseen
    if may_be_growing(size) and _only_swells(pick, source, due, size):
        return False
    range_km = max(due.kilometres, source.depth_km)
    metres = max((peak.displacement_m for peak in pick.peaks), default=0.0)
    if metres and pick.onset_s > due.s_s - due.s_slack_s:
        implied = relations.displacement_magnitude(metres, range_km, source.depth_km)
    else:
        implied = relations.pd_magnitude(metres, range_km) if metres else -math.inf
    if implied > size + _FAR_LARGER:
        return True
    return _over_s_wave(pick, size, range_km) > _DWARFS and not _may_be_regional_s(pick, due)


def _only_swells(pick: Pick, source: Source, due: Due, size: float) -> bool:
    """The station had the earthquake's waves already, and the pick hardly rose from them.

    So a noisier sensor triggers, or a horizontal, as the rupture grows. What follows is no second shock.
    """
    return (
        (pick.signal_to_noise or math.inf) < _NEW_ONSET
        and pick.onset_s < s_end_s(source, due, size)
        and bool(pick.station.between(due.p_s - due.slack_s, pick.onset_s))
    )


def _may_be_regional_s(pick: Pick, due: Due) -> bool:
    """So far off, regions differ tenfold in the acceleration that they pass. The P coda is a better guide."""
    if due.kilometres < REGIONAL_KM or pick.onset_s <= due.p_s + due.slack_s:
        return False
    return 0 < max((peak.signal_to_noise or 0.0 for peak in pick.peaks), default=0.0) < _S_OVER_P_CODA


def towers_over(pick: Pick, due: Due) -> bool:
    """It rose from the earthquake's waves by more than any later one of them could, whatever their size."""
    return pick.is_too_sudden_for_s and pick.onset_s > due.p_s + due.slack_s


def is_new_onset(pick: Pick, due: Due, size: float | None) -> bool:
    """It came after the P wave, and rose too steeply for the S wave or what follows that.

    But a long rupture has onsets of its own, and far off the crust's waves tower over the mantle's.
    """
    if not pick.is_steep or (size or 0.0) >= rupture.LEAST_MAGNITUDE or due.kilometres > REGIONAL_KM:
        return False
    late_s = pick.onset_s - due.p_s
    better_p_picks = pick.station.between(due.p_s - late_s, pick.onset_s - FIRST_WAVE_S)
    return late_s > due.slack_s or bool(better_p_picks)


def picks_per_s(pick: Pick, source: Source, due: Due, size: float | None, first_s: float) -> float:
    """How many picks a second the earthquake would cause, there and then and as strong."""
    if pick.onset_s < due.p_s - due.slack_s:
        return 0.0
    is_sized = size is not None and pick.station.is_calibrated and pick.station.fault is None
    is_dwarfing = size is not None and is_sized and dwarfs(pick, source, due, size)
    if is_dwarfing and not may_be_growing(size):
        return 0.0
    end_s, age_s = s_end_s(source, due, size), max(pick.onset_s - source.origin_s, 5.0)
    is_new, error_s = is_new_onset(pick, due, size), expected_error_s(due.p_s - first_s)
    is_p = pick.onset_s - pick.gap_s <= due.p_s + 3 * error_s
    if (is_p or abs(pick.onset_s - due.s_s) <= 2 * S_ERROR_RATIO * error_s) and not pick.is_outsized:
        return _clear_per_s(pick, age_s) if is_new else CERTAIN_PER_S
    if is_sized and (pick.is_outsized or is_dwarfing):
        return 0.0
    if is_new:
        return _clear_per_s(pick, age_s)
    if size is None or not is_sized:
        is_near_s = due.s_s - S_ERROR_RATIO * due.slack_s <= pick.onset_s <= end_s
        picks = _CLEAR_PICKS if Grade.ALARM in pick.grade else _FAINT_PICKS
        return picks / age_s + _UNSIZED_S_PER_S * is_near_s
    if pick.onset_s > end_s + _SETTLING_S and _stands_clear(pick, size, max(due.kilometres, source.depth_km)):
        return _clear_per_s(pick, age_s)
    return CERTAIN_PER_S if pick.onset_s < end_s + relations.coda_s(size) else _FAINT_PICKS / age_s


def _clear_per_s(pick: Pick, age_s: float) -> float:
    """The steeper, the rarer. That holds only for one that alarms, as a glitch can rise by any amount."""
    rise = pick.vertical_rise if Grade.ALARM in pick.grade else 0.0
    return _CLEAR_PICKS / age_s / math.pow(max(rise / CLEAR_OF_CODA, 1.0), _RISE_POWER)


def _stands_clear(pick: Pick, size: float, range_km: float) -> bool:
    is_clear = Grade.DISPLACED in pick.grade or (pick.signal_to_noise or 0.0) >= CLEAR_OF_CODA
    return is_clear or _over_s_wave(pick, size, range_km) > _STANDS_OUT


def _over_s_wave(pick: Pick, size: float, range_km: float) -> float:
    acceleration = max((peak.acceleration_m_s2 for peak in pick.peaks), default=0.0)
    return acceleration / relations.S_ACCELERATION.peak(min(size, 7), range_km)
