"""Picks that fit an earthquake's times by chance, and are far too faint to be its P wave.

While an earthquake has few picks, nearly any onset at the next station fits some place. One of noise that
comes seconds before the true P wave then draws the source tens of kilometres away, and reads as a
magnitude 1 beside the first stations' 6.
"""

import math
from statistics import median_low

from firstbreak.network.hypocentre import FEW_STATIONS, Hypocentre
from firstbreak.network.nucleation import FAR_WEAKER
from firstbreak.network.picks import Grade, Pick
from firstbreak.network.relations import P_WINDOW_S, SHORTEST_P_WINDOW_S

_CLEAR_OF_NOISE = 3.0
"""A clearer pick may be the P wave at a station whose gain is too low."""


def _peak_m_s2(pick: Pick, window_s: float) -> float:
    end_s = pick.onset_s + window_s + 0.05
    return max((peak.acceleration_m_s2 for peak in pick.peaks if peak.end_s <= end_s), default=0.0)


def is_too_faint(pick: Pick, hypocentre: Hypocentre) -> bool:
    """Against two earlier stations, so that no wrong sensitivity decides, and over as many seconds."""
    if Grade.ALARM in pick.grade or pick.gap_s or (pick.signal_to_noise or math.inf) >= _CLEAR_OF_NOISE:
        return False
    window_s = min(pick.peaks[-1].end_s - pick.onset_s, P_WINDOW_S)
    if window_s < SHORTEST_P_WINDOW_S - 0.05:
        return False
    levels = [
        level * hypocentre.decay(other.station)
        for other in hypocentre.p_picks[:FEW_STATIONS]
        if other.onset_s < pick.onset_s and not other.gap_s and (level := _peak_m_s2(other, window_s))
    ]
    own = _peak_m_s2(pick, window_s) * hypocentre.decay(pick.station)
    return len(levels) >= 2 and median_low(levels) > FAR_WEAKER * own
