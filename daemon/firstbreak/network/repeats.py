"""A larger shock at a known earthquake's place, which shows at stations that are still in that one's waves.

Far from the source its onset rises no more steeply than a later wave of the first could, so no one pick
tells. But it follows the first P wave by the same time at every station, while each later wave of one
earthquake falls further behind with distance.
"""

from firstbreak.network import coda, twins
from firstbreak.network.hypocentre import FEW_STATIONS, Hypocentre
from firstbreak.network.picks import Pick

_STRONGER = 3.0
"""Than the first one's P wave at the same station: half a magnitude unit."""
_LEAST_LAG_S = 10.0
"""A crustal earthquake's depth phases, which also keep their distance, come sooner."""
_SAME_LAG_S = 1.5
_STATIONS, _FARTHER = 3, 1.3
"""So many must agree, and lie at distances that differ by this factor."""


def is_repeat(pick: Pick, known: Hypocentre, size: float | None) -> bool:
    """Nearer the source, a new shock's onset is steep enough for `coda.is_new_onset`."""
    own = known.due(pick.station)
    lag_s = pick.onset_s - own.p_s
    if (
        own.kilometres < coda.REGIONAL_KM
        or lag_s < _LEAST_LAG_S
        or not twins.is_after_rupture(pick, own, size)
    ):
        return False
    firsts = known.p_picks[:FEW_STATIONS]
    if not any(first.station is pick.station and _outdoes(pick, first) for first in firsts):
        return False
    kilometres = [
        due.kilometres
        for first in firsts
        for due in [known.due(first.station)]
        if any(
            _outdoes(later, first)
            for later in first.station.between(due.p_s + lag_s - _SAME_LAG_S, due.p_s + lag_s + _SAME_LAG_S)
        )
    ]
    return len(kilometres) >= _STATIONS and max(kilometres) >= _FARTHER * min(kilometres)


def _outdoes(later: Pick, first: Pick) -> bool:
    stands_clear = (later.signal_to_noise or 0.0) >= coda.CLEAR_OF_CODA
    return stands_clear and later.first_m_s2 > _STRONGER * first.first_m_s2 > 0
