"""Picks that fit an earthquake's times by chance, and are of another one.

Far from a source the window for P is many seconds wide, so a second earthquake's onsets can fall in it. Read
as the first one's they make that far too large, and the second is lost. Japan's warnings failed so among the
aftershocks of 2011, and the remedy there too was to ask about amplitude (Liu and Yamada 2014).

A rupture may grow. But a far station sees each part of it later than the first stations did, so its onset
can be no stronger than what those have shown.
"""

from firstbreak.network import rupture
from firstbreak.network.hypocentre import Hypocentre
from firstbreak.network.picks import FIRST_WAVE_S, Pick, are_apart
from firstbreak.network.relations import P_WINDOW_S, S_ACCELERATION
from firstbreak.network.sizing import Sizing

_LEAD_S = P_WINDOW_S + 2.0
"""By then two earlier stations have had a whole P window, and have sent it."""
_FIRST_STATIONS = 3
_OVER_S_WAVE = 5.0
"""Over the S wave that the highest of them leads one to expect, which is itself three times its P wave."""
_NEARER_KM = 50.0
"""More than the doubt in a place that is worth going by."""
_FAR_REACHING, _LARGER = 4.0, 1.0
"""In magnitude: the least whose waves trigger stations so far away, and what makes ten times the waves."""


def is_far(pick: Pick, hypocentre: Hypocentre) -> bool:
    """So far behind the first stations that its amplitude, once it has one, says whose it is."""
    station, p_picks = pick.station, hypocentre.p_picks
    if not station.is_calibrated or station.fault or pick.gap_s or len(p_picks) < 2:
        return False
    is_late = min(pick.onset_s, hypocentre.due(station).p_s) >= p_picks[1].onset_s + _LEAD_S
    return is_late and are_apart(p_picks[0], pick)


def awaits_amplitude(pick: Pick, now_s: float, hypocentre: Hypocentre) -> bool:
    """Once a pick has drawn the source to itself, it no longer looks too strong."""
    return not pick.peaks and now_s < pick.known_s + FIRST_WAVE_S and is_far(pick, hypocentre)


def is_too_strong(pick: Pick, hypocentre: Hypocentre, sizing: Sizing) -> bool:
    """Never for a large earthquake, whose fault may run towards the station."""
    size = sizing.size
    if size is None or size.station_count < 2 or size.magnitude >= rupture.LEAST_MAGNITUDE:
        return False
    if not pick.first_m_s2 or not is_far(pick, hypocentre):
        return False
    earlier = [one for one in hypocentre.p_picks[:_FIRST_STATIONS] if one.onset_s <= pick.onset_s - _LEAD_S]
    sizes = [
        estimate.magnitude
        for reading in map(sizing.reading, earlier)
        for estimate in (reading.p_wave, reading.local)
        if estimate
    ]
    range_km = max(hypocentre.due(pick.station).kilometres, hypocentre.solution.best.depth_km)
    return bool(sizes) and pick.first_m_s2 > _OVER_S_WAVE * S_ACCELERATION.peak(max(sizes), range_km)


def has_better_claim(
    pick: Pick, mine: Hypocentre, size: float, theirs: Hypocentre, their_size: float
) -> bool:
    """If both earthquakes could have caused the pick, is it theirs? Else mine could wander off among them."""
    first = mine.p_picks[0]
    if not are_apart(first, pick) or not are_apart(first, theirs.p_picks[0]):
        return False
    if their_size > size + _LARGER:
        return True
    due = theirs.due(pick.station)
    is_on_time = abs(pick.onset_s - due.p_s) < due.slack_s or abs(pick.onset_s - due.s_s) < due.s_slack_s
    is_nearer = due.kilometres < mine.due(pick.station).kilometres - _NEARER_KM
    return their_size >= _FAR_REACHING and is_on_time and is_nearer
