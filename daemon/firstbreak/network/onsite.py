"""The shaking that a station's own P wave foretells for the ground around it.

The S wave is several times stronger than the P wave, and comes a second later for each 8 km from the
source. Near the epicentre that is the only warning there can be, since no second station has been reached.
Peak velocity is foretold from P displacement (Wu and Kanamori 2005), and peak acceleration from P
acceleration. A knock has acceleration without displacement, and a tilt the reverse, so the lesser counts.
"""

import math

from firstbreak.basics.intensity import measured_mmi
from firstbreak.network.picks import Grade, Pick, is_vertical

_WINDOW_S = 3.1
_CLEAR_OF_NOISE = 10.0
"""A weaker rise is a later wave of shaking that is already under way."""
_S_OVER_P = 4.0
"""Horizontal S acceleration over vertical P acceleration."""
_BAND_HZ = (0.7, 12.0)
"""Where the dominant frequency of a P wave from nearby lies."""
_USUAL_S_HZ = (1.0, 10.0)
"""The ratio of an S wave's peaks, as a frequency, lies between these."""


def foretold_mmi(pick: Pick) -> float | None:
    """None unless the pick has alarmed and looks like a P wave, and its newest peaks are of that wave."""
    if Grade.ALARM not in pick.grade or pick.station.fault or pick.peaks[-1].end_s > pick.onset_s + _WINDOW_S:
        return None
    if pick.gap_s or pick.has_died_away:
        return None
    peak = next((peak for peak in reversed(pick.peaks) if is_vertical(peak.channel)), None)
    if (
        peak is None
        or peak.clipped
        or not peak.displacement_m
        or (peak.signal_to_noise or 0) < _CLEAR_OF_NOISE
    ):
        return None
    if not _BAND_HZ[0] <= math.sqrt(peak.acceleration_m_s2 / peak.displacement_m) / math.tau <= _BAND_HZ[1]:
        return None
    pgv_m_s = 10 ** (0.920 * math.log10(100 * peak.displacement_m) + 1.642) / 100
    pga_m_s2 = _S_OVER_P * peak.acceleration_m_s2
    return measured_mmi(
        min(pga_m_s2, pgv_m_s * math.tau * _USUAL_S_HZ[1]),
        min(pgv_m_s, pga_m_s2 / (math.tau * _USUAL_S_HZ[0])),
    )
