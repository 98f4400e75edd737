"""How often each station triggers with no earthquake about, which decides what a trigger is worth.

A rate starts from what is usual, moves to the whole network's as that is learned, and then to the
station's own. It is kept for each grade, counting the picks that are at least that strong.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from firstbreak.network.geometry import Floats
from firstbreak.network.picks import MAX_PICKS, Grade, Pick

DAY_S = 86_400.0
YEAR_S = 365.25 * DAY_S
GRADES = tuple(Grade(bits) for bits in range(16))
_USUAL_PER_S = np.array(2 * [200.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.3, 0.1]) / DAY_S
"""By grade: noise picks at an ordinary station. Much noise lasts, so that counts only as it is learned."""
_SHARE_OF_P_WAVES = 2 * (0.9, 0.6, 0.6, 0.5, 0.4, 0.3, 0.4, 0.3)
"""By grade: how many of an earthquake's first P waves are at least so strong. A rough guess serves."""
_SWELLING = 10.0
"""Felt shaking grows for seconds after most strong P waves, and after few knocks. A rough guess too."""
_PRIOR_PICKS = 2.0
"""How many picks of a station's own weigh as much as what was believed before."""
_MEMORY_S = 2 * DAY_S
"""Long enough to even out day and night."""
_SETTLED_S = 40.0
"""A pick counts as noise if no event has explained it by this age."""
_LONGEST_STEP_S = 60.0
"""The most listening that one report of coverage is credited with."""
_CHATTER_S = 300.0
"""A station's picks over this time show whether it is in a noisy spell."""
_IMPLIED = {grade: [int(lower) for lower in GRADES if lower in grade] for grade in GRADES}


class Background:
    def __init__(self) -> None:
        self._counts = np.zeros((64, len(GRADES)))
        self._listened_s = np.zeros(64)
        self._credited_s = np.full(64, np.inf)
        self._network_per_s = _USUAL_PER_S.tolist()
        self._young: deque[Pick] = deque(maxlen=MAX_PICKS)

    def listen(self, stations: NDArray[np.intp], seconds: Floats, now_s: float) -> None:
        """Picks are counted by the running clock, so listening time must not run ahead of it."""
        self._make_room(int(stations.max(initial=0)))
        seconds = np.clip(np.minimum(seconds, now_s - self._credited_s[stations]), 0, _LONGEST_STEP_S)
        self._credited_s[stations] = now_s
        kept = np.exp(-seconds / _MEMORY_S)
        self._counts[stations] *= kept[:, None]
        self._listened_s[stations] = self._listened_s[stations] * kept + seconds
        listened_s = np.maximum(self._listened_s - _SETTLED_S, 0).sum()
        pooled = (self._counts.sum(axis=0) + _PRIOR_PICKS) / (listened_s + _PRIOR_PICKS / _USUAL_PER_S)
        self._network_per_s = pooled.tolist()

    def note(self, pick: Pick) -> None:
        self._make_room(pick.station.index)
        self._young.append(pick)

    def settle(self, now_s: float) -> None:
        while self._young and self._young[0].received_s < now_s - _SETTLED_S:
            pick = self._young.popleft()
            is_noise = pick.event_id is None and not pick.is_explained
            if is_noise and self._listened_s[pick.station.index] > 0:
                for grade in _IMPLIED[pick.grade]:
                    self._counts[pick.station.index, grade] += 1

    def network_rate(self, grade: Grade) -> float:
        """Picks a second at an average station."""
        return float(self._network_per_s[grade])

    def likelihood_ratio(self, pick: Pick) -> float:
        """The share of P waves that are as strong as the pick, over the noise picks a second that are."""
        index = pick.station.index
        listened_s = max(self._listened_s.item(index) - _SETTLED_S, 0.0)
        lately = pick.station.between(pick.onset_s - _CHATTER_S, pick.onset_s)
        unexplained = [other.grade for other in lately if other.event_id is None and not other.is_explained]
        best = 0.0
        for grade in _IMPLIED[pick.grade]:
            believed_s = _PRIOR_PICKS / self._network_per_s[grade]
            rate = (self._counts.item(index, grade) + _PRIOR_PICKS) / (listened_s + believed_s)
            # Noise comes in spells. One earlier pick is let off, as it may have been a foreshock.
            chatter = (sum(grade in _IMPLIED[other] for other in unexplained) - 1) / _CHATTER_S
            best = max(best, _SHARE_OF_P_WAVES[grade] / max(rate, chatter))
        return best * (_SWELLING if pick.has_shaken else 1.0)

    def _make_room(self, index: int) -> None:
        while index >= len(self._listened_s):
            self._counts = np.concatenate([self._counts, np.zeros_like(self._counts)])
            self._credited_s = np.concatenate([self._credited_s, np.full_like(self._credited_s, np.inf)])
            self._listened_s = np.concatenate([self._listened_s, np.zeros_like(self._listened_s)])


def highest_ratio(pick: Pick, rates: Sequence[float]) -> float:
    """The most that a pick can be worth among noise at these rates."""
    return max(_SHARE_OF_P_WAVES[grade] / max(rates[grade], 1e-12) for grade in _IMPLIED[pick.grade])
