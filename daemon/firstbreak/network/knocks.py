"""Knocks: hail, a door, or things that fall and people who run after a felt earthquake.

A knock can be as hard and as sudden as a P wave, and a station's second check does not refuse them all. But
it is over within two seconds, while a P wave has a coda and then its S wave. So a pick that dies away is no
evidence at all. Until it has had the time, it is worth the less the more knocks there have been around it.
One that lasts is worth as much as ever, so knocks that have died away only delay an earthquake.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from firstbreak.network.alternatives import GLITCH_WIDTH_S
from firstbreak.network.context import NEIGHBOURS
from firstbreak.network.picks import FIRST_WAVE_S, OUTSIZED, Grade, Peak, Pick, Station
from firstbreak.network.roster import Roster

_RISING_S, _RINGING_S, _JUDGED_S = 1.1, 1.6, 3.1
"""After the onset: a wave has risen by the first, a knock is over by the second, and the third decides."""
_DIED_AWAY = 10.0
"""Under its peak."""
_CLEAR_OF_NOISE, _BACK_IN_NOISE = 8.0, 1.5
"""Over the level before the onset: one that rose by the first has also died away under the second."""
_SUSTAINED, _OVER_NOISE = 4.0, 2.0
"""One that lasts stays within the first of its peak, and over that level by the second."""
_NEAR_S_MINUS_P_S = 6.0
"""At 50 km. On the horizontals alone, a pick may be S for twice as long."""
_DRIFTING_S = 6.0
"""The velocity, and with it the intensity, is this long in settling after a knock."""
_WITNESS_AWAITED_S = 15.0
"""P takes this long to a station 100 km farther."""
_REMEMBERED, _REMEMBERED_S = 200, 60.0
_SHORTEST_S = 10.0
"""A rate is taken over no less time."""
_HARDEST = 10.0
"""Over an earlier knock. Taps say nothing of an onset that is far harder."""


def judge(pick: Pick, new: Peak) -> None:
    """Call it for each peak that the pick gains."""
    onset_s = pick.onset_s
    if new.end_s > onset_s + _JUDGED_S or pick.is_blunt or pick.gap_s:
        return
    early = [peak for peak in pick.peaks if peak.end_s <= onset_s + _JUDGED_S]
    if new.end_s > onset_s + _RINGING_S or pick.has_died_away:
        had, pick.has_died_away = pick.has_died_away, _has_died_away(early, onset_s) and not _may_be_s(pick)
        pick.has_grown |= had and not pick.has_died_away
    if new.end_s > onset_s + FIRST_WAVE_S and Grade.LASTING not in pick.grade:
        risen = (peak for peak in early if peak.channel == new.channel and peak.end_s > onset_s + _RISING_S)
        if all(map(_is_sustained, risen)):
            pick.grade, pick.has_grown = pick.grade | Grade.LASTING, True


def has_outlived(pick: Pick) -> bool:
    """It has had the time to die away, and has not."""
    return bool(pick.peaks) and pick.peaks[-1].end_s > pick.onset_s + _RINGING_S and not pick.has_died_away


def beyond(knock: Pick) -> list[Peak]:
    """Its later peaks still hold the knock, and tell of the ground only once they have outgrown it."""
    return [peak for peak in knock.peaks if peak.acceleration_m_s2 > _SUSTAINED * knock.first_m_s2]


def may_yet_be_borne_out(p_picks: Sequence[Pick], now_s: float) -> bool:
    """A knock and a true P wave can start an event. To cancel that would be an all-clear in an earthquake."""
    return any(
        Grade.ALARM in pick.grade
        and now_s < pick.onset_s + (_WITNESS_AWAITED_S if Grade.LASTING in pick.grade else 2 * _JUDGED_S)
        for pick in p_picks
        if not pick.has_died_away
    )


def explains(station: Station, end_s: float, pga_m_s2: float) -> bool:
    """Whether the motion in the second up to `end_s` is a knock's, and none of the ground's."""
    picks = station.between(end_s - _DRIFTING_S, end_s)
    if not picks or not _is_hard(knock := picks[-1]):
        return False
    return end_s < knock.onset_s + _RINGING_S + 1 or _DIED_AWAY * pga_m_s2 < knock.first_m_s2


def _is_hard(pick: Pick) -> bool:
    """Weaker knocks are common, and part of a station's usual noise."""
    return pick.has_died_away and bool(pick.grade & (Grade.ALARM | Grade.FELT))


def _before_m_s2(peak: Peak) -> float:
    return peak.acceleration_m_s2 / (peak.signal_to_noise or math.inf)


def _has_died_away(peaks: list[Peak], onset_s: float) -> bool:
    """On every channel. A gap, or a sensor that rests on its limit, only seems calm."""
    if any(peak.gaps_s or peak.clipped or peak.latest_m_s2 is None for peak in peaks):
        return False
    strongest = max(peaks, key=lambda peak: peak.acceleration_m_s2)
    noise_share = _BACK_IN_NOISE * ((strongest.signal_to_noise or 0.0) >= _CLEAR_OF_NOISE)
    late = [peak for peak in peaks if peak.end_s > onset_s + _RINGING_S]
    return any(peak.channel == strongest.channel for peak in late) and all(
        (peak.latest_m_s2 or 0.0)
        < max(strongest.acceleration_m_s2 / _DIED_AWAY, noise_share * _before_m_s2(peak))
        for peak in late
    )


def _may_be_s(pick: Pick) -> bool:
    """Near its source an S wave can be as brief. But it follows a P wave that was not."""
    before = pick.station.between(pick.onset_s - 2 * _NEAR_S_MINUS_P_S, pick.onset_s)
    alive = [one for one in before if has_outlived(one)]
    if len(alive) != 1:
        return False
    is_near = pick.onset_s - alive[0].onset_s < _NEAR_S_MINUS_P_S
    return pick.is_s_like or (is_near and pick.first_m_s2 < OUTSIZED * alive[0].first_m_s2)


def _is_sustained(peak: Peak) -> bool:
    least_m_s2 = max(peak.acceleration_m_s2 / _SUSTAINED, _OVER_NOISE * _before_m_s2(peak))
    return (peak.latest_m_s2 or 0.0) > least_m_s2


class Commotion:
    """The knocks of the last minute."""

    def __init__(self) -> None:
        self._knocks: deque[Pick] = deque(maxlen=_REMEMBERED)

    def note(self, pick: Pick) -> bool:
        """Returns whether it is a new one. A grade that comes later is of other waves."""
        is_young = pick.has_died_away and pick.peaks[-1].end_s <= pick.onset_s + _JUDGED_S
        if is_new := is_young and _is_hard(pick) and pick not in self._knocks:
            self._knocks.append(pick)
        return is_new

    def picks_per_s(self, pick: Pick, roster: Roster) -> float:
        """A station or an instant counts once, and one is let off, so that no one fault slows the rest."""
        if Grade.LASTING in pick.grade or pick.station.place is None:
            return 0.0
        lately = [
            knock
            for knock in reversed(self._knocks)
            if 0 < pick.onset_s - knock.onset_s < _REMEMBERED_S
            and pick.first_m_s2 < _HARDEST * knock.first_m_s2
            and knock.has_died_away
            and knock.event_id is None
        ]
        # Footsteps that the stations have all refused say nothing of an onset that one has passed.
        if len(lately) < 2 or not any(pick.grade & Grade.ALARM in knock.grade for knock in lately):
            return 0.0
        leads_s = {knock.station: pick.onset_s - knock.onset_s for knock in lately}
        around, _ = roster.nearest(pick.station.place, NEIGHBOURS, pick.onset_s)
        near_s = sorted(leads_s[station] for station in around if station in leads_s)
        further = sum(later - earlier > GLITCH_WIDTH_S for earlier, later in pairwise(near_s))
        return further / (len(around) * max(_SHORTEST_S, near_s[-1])) if further else 0.0
