"""Stations that send data, and did not feel an earthquake that must have moved them.

Such a sensor is unplugged, stuck or not where the inventory says. Taken for unshaken ground, two of them
beside a great earthquake would refute it.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from itertools import compress, islice

import numpy as np

from firstbreak.network.context import Context
from firstbreak.network.geometry import Floats, distances_km
from firstbreak.network.hypocentre import ENOUGH_STATIONS, Hypocentre
from firstbreak.network.picks import Station
from firstbreak.network.station_magnitude import S_PEAK_AFTER_S
from firstbreak.network.traveltimes import S_KM_S

_LIKELY, _SURE = 10.0, 30.0
"""What others measured, over its noise. A sound station reports motion from three times that."""
_STEEPEST_DECAY = 2.0
"""Acceleration falls no faster than this power of distance."""
_STRAY_SECONDS = 2
"""Noise alone is reported now and then."""


def likely_deaf(hypocentre: Hypocentre, now_s: float, context: Context) -> set[Station]:
    return set(_unmoved(hypocentre, _LIKELY, _STEEPEST_DECAY, now_s, context))


def surely_deaf(hypocentre: Hypocentre, now_s: float, context: Context) -> list[Station]:
    """Only on the word of stations that are farther off."""
    return _unmoved(hypocentre, _SURE, math.inf, now_s, context)


def _unmoved(
    hypocentre: Hypocentre, over_noise: float, decay: float, now_s: float, context: Context
) -> list[Station]:
    """It takes two stations that moved, so that no wrong sensitivity decides."""
    members = islice(hypocentre.members.values(), ENOUGH_STATIONS)
    moved = [pick for pick in members if pick.peaks and pick.station.fault is None]
    if len(moved) < 2:
        return []
    stations, kilometres = hypocentre.nearby()
    reached = stations[: bisect(kilometres, S_KM_S * (now_s - hypocentre.solution.centre.origin_s))]
    others = [one for one in reached if one.fault is None and one not in hypocentre.members]
    moved_km, others_km = (
        _slant_km(hypocentre, [pick.station for pick in moved]),
        _slant_km(hypocentre, others),
    )
    moved_m_s2 = np.array([max(peak.acceleration_m_s2 for peak in pick.peaks) for pick in moved])
    least_m_s2 = np.partition(moved_m_s2 * np.minimum(moved_km / others_km[:, None], 1) ** decay, -2)[:, -2]
    is_due = least_m_s2 > over_noise * context.roster.noise_m_s2[[one.index for one in others]]
    return [one for one in compress(others, is_due) if _lay_still(one, hypocentre, now_s, context)]


def _slant_km(hypocentre: Hypocentre, stations: Sequence[Station]) -> Floats:
    source, places = hypocentre.solution.centre, np.array([one.place for one in stations]).reshape(-1, 3)
    return np.hypot(distances_km(source.place, places), source.depth_km)


def _lay_still(station: Station, hypocentre: Hypocentre, now_s: float, context: Context) -> bool:
    due = hypocentre.due(station)
    until_s = context.roster.measured_until_s(np.array([station.index]), np.array([due.p_s])).item()
    from_s, until_s = due.p_s - due.slack_s, min(until_s, now_s)
    return (
        until_s >= due.s_s + S_PEAK_AFTER_S
        and context.intensities.seconds_moving(station.index, from_s, until_s) <= _STRAY_SECONDS
    )
