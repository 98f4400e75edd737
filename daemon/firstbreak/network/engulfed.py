"""Channels that a large earthquake reached while they were still triggered.

A great earthquake's P wave can swell out of a foreshock's coda with no onset to trigger on. The channel's
peaks go on under the earlier trigger, and where they have risen far they are the later earthquake's.
"""

import math

from firstbreak.network.coda import CODA_S
from firstbreak.network.hypocentre import Hypocentre
from firstbreak.network.picks import Peak, Pick

_LEAST_MAGNITUDE = 5.0
"""A smaller earthquake's onset is sharp, so peaks that rise without one are likelier a larger shock's."""
_RISEN = 5.0
"""Over a channel's acceleration before the P wave."""


def stand_ins(hypocentre: Hypocentre, size: float | None, most: int) -> list[Pick]:
    """While it has fewer than `most` stations: a pick at the P time for each that has only such channels."""
    if len(hypocentre.members) >= most:
        return []
    picks = (
        Pick(station, due.p_s, known_s=due.p_s, received_s=0.0, gap_s=due.slack_s)
        for station in hypocentre.nearby()[0][:most]
        if station.fault is None and station not in hypocentre.members
        for due in [hypocentre.due(station)]
    )
    return [pick for pick in picks if risen_peaks(pick, pick.onset_s, size)]


def risen_peaks(member: Pick, p_s: float, size: float | None) -> list[Peak]:
    """Those of the station's triggers from before the P wave."""
    if (size or 0.0) < _LEAST_MAGNITUDE:
        return []
    risen = []
    for pick in member.station.with_blunt(p_s - CODA_S, min(p_s, member.onset_s)):
        before_m_s2: dict[str, float] = {}
        for peak in pick.peaks:
            if peak.end_s <= p_s:
                before_m_s2[peak.channel] = peak.acceleration_m_s2
            elif peak.acceleration_m_s2 > _RISEN * before_m_s2.get(peak.channel, math.inf):
                risen.append(peak)
    return risen
