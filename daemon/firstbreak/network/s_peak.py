"""How far a source is from a station, by when the shaking there reached its peak.

P onsets hardly tell the distance of a source outside the network, and the search then prefers a near and
small one. The S wave would tell, but it often rises too slowly to trigger, and a trigger that does not fit
the place found so far is taken for something else. The peak of the shaking is always there. It comes with
the S wave, which trails P by about a second for each 8 km.

Beside a large rupture the shaking grows for many seconds at any distance, so a strong peak says nothing.
There only a sudden, far stronger onset on the horizontals alone is taken for the S wave.
"""

import math

import numpy as np

from firstbreak.network.geometry import Floats
from firstbreak.network.intensities import MeasuredIntensities
from firstbreak.network.likelihood import density
from firstbreak.network.picks import Pick
from firstbreak.network.traveltimes import LG_KM_S

_P_WAVE_S = 3
"""The P wave's level is the highest of so many seconds. An earlier S wave cannot be told from it."""
_LONGEST_S = 90
"""S-P at 700 km."""
_RISE_MMI = (0.5, 2.5)
"""S is two to forty times the P wave. A greater rise is another, larger earthquake."""
_NEAR_PEAK_MMI = 0.35
"""The peak begins where the motion first passes 60% of it."""
_SETTLED_S = 2
"""So many seconds must follow a peak, or the shaking may still be rising."""
_STRONG_MMI = 5.0
_S_OVER_P = 5.0
"""In acceleration, from a double couple. A sudden S wave is at least this much stronger."""
_LAG_S = 1.0
"""A second is dated by its end, and the wave takes about half of one to rise."""
_ERROR_S, _ERROR_S_PER_KM = 1.0, 0.015
"""Scattering spreads the S wave out as it travels."""
_MISLEADING = 0.1
"""The share of peaks that are of something else, such as the crust's P wave after the mantle's."""
_INDEPENDENT = 4
"""A long rupture delays every station's peak alike, so more stations than these add little."""


def s_peak_s(
    pick: Pick, until_s: float, intensities: MeasuredIntensities, growing_s: float = 0.0
) -> float | None:
    """When the shaking that followed a P pick came near its peak. None if no S wave stands out yet.

    The P wave itself may go on rising for `growing_s`, as the rupture grows.
    """
    first = math.ceil(pick.onset_s)
    mmi = intensities.series(pick.station.index, first, min(math.floor(until_s), first + _LONGEST_S))
    if len(mmi) <= _P_WAVE_S + _SETTLED_S:
        return None
    if (peak := mmi.max()) >= _STRONG_MMI:
        return _sudden_s_wave_s(pick, first + len(mmi))
    if not _RISE_MMI[0] <= peak - mmi[: max(_P_WAVE_S, round(growing_s))].max() <= _RISE_MMI[1]:
        return None
    reached = int(np.argmax(mmi >= peak - _NEAR_PEAK_MMI))
    return float(first + reached) if reached < len(mmi) - _SETTLED_S else None


def _sudden_s_wave_s(pick: Pick, until_s: float) -> float | None:
    for one in pick.station.between(pick.onset_s + _P_WAVE_S, until_s):
        # A late burst of the rupture is far above the P wave too, but not above what came just before it.
        is_sudden = (one.signal_to_noise or math.inf) >= _S_OVER_P
        if (
            one.is_s_like
            and is_sudden
            and not one.has_died_away
            and one.first_m_s2 >= _S_OVER_P * pick.first_m_s2 > 0
        ):
            return one.onset_s + _LAG_S
    return None


def log_fit(travel_s: Floats, s_travel_s: Floats, slant_km: Floats) -> Floats:
    """A row for each source and a column for each station, whose peak came `travel_s` after the origin."""
    due_s = np.maximum(s_travel_s, slant_km / LG_KM_S) + _LAG_S
    errors = (travel_s - due_s) / (_ERROR_S + _ERROR_S_PER_KM * slant_km)
    fit = _MISLEADING + density(errors, 1.0) / density(np.zeros(1), 1.0)
    return np.asarray(np.log(fit).sum(axis=1) * min(math.sqrt(_INDEPENDENT / fit.shape[1]), 1.0))
