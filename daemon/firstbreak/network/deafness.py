"""Stations that send data, and did not feel an earthquake that moved others farther off.

Such a sensor is unplugged, stuck or not where the inventory says. Taken for unshaken ground, two of them
beside a great earthquake would refute it.
"""

from bisect import insort

import numpy as np

from firstbreak.network.context import Context
from firstbreak.network.hypocentre import ENOUGH_STATIONS, VAGUE_KM, Hypocentre
from firstbreak.network.picks import Station
from firstbreak.network.station_magnitude import S_PEAK_AFTER_S

LIKELY, SURE = 10.0, 30.0
"""The farther stations' acceleration over its noise. A sound station reports motion from 3 times that."""
_STRAY_SECONDS = 2
"""Noise alone is reported now and then."""


def deaf_stations(hypocentre: Hypocentre, over_noise: float, now_s: float, context: Context) -> list[Station]:
    """It takes two farther stations, so that no wrong sensitivity decides."""
    if hypocentre.solution.uncertainty_km > VAGUE_KM:  # then it may be the place that is wrong
        return []
    members = list(hypocentre.members)[:ENOUGH_STATIONS]
    moved = sorted(
        (hypocentre.due(station).kilometres, max(peak.acceleration_m_s2 for peak in peaks))
        for station in members
        if station.fault is None and (peaks := hypocentre.members[station].peaks)
    )
    if len(moved) < 2:
        return []
    found, farther_m_s2, reach_km = [], [0.0, 0.0], moved[-2][0]
    for station, kilometres in zip(*map(reversed, hypocentre.nearby()), strict=True):
        if kilometres > reach_km or station.fault or station in hypocentre.members:
            continue
        while moved and moved[-1][0] >= kilometres:
            insort(farther_m_s2, moved.pop()[1])
        is_due = farther_m_s2[-2] > over_noise * context.roster.noise_m_s2[station.index]
        if is_due and _lay_still(station, hypocentre, now_s, context):
            found.append(station)
    return found


def _lay_still(station: Station, hypocentre: Hypocentre, now_s: float, context: Context) -> bool:
    due = hypocentre.due(station)
    until_s = context.roster.measured_until_s(np.array([station.index]), np.array([due.p_s])).item()
    from_s, until_s = due.p_s - due.slack_s, min(until_s, now_s)
    return (
        until_s >= due.s_s + S_PEAK_AFTER_S
        and context.intensities.seconds_moving(station.index, from_s, until_s) <= _STRAY_SECONDS
    )
