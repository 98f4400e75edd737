"""Knocks in the wake of a felt earthquake, as things fall and people run.

A steep onset in a coda is strong evidence of a new shock, since the coda itself has none. But where the
sensors stand in homes, many may be knocked within a minute, and two will be at about the same time. So steep
onsets that have led to no event are counted, and their rate adds to that of the noise, for onsets of about
their size. One that dies away at once is no evidence at all.
"""

import math
from collections import deque

from firstbreak.network.bursts import LINK_KM_S
from firstbreak.network.coda import CERTAIN_PER_S, CODA_S
from firstbreak.network.context import NEIGHBOURS, Context
from firstbreak.network.picks import STEEP_RISE, Grade, Pick

_REMEMBERED, _REMEMBERED_S = 200, 60.0
_SHORTEST_S = 10.0
"""A rate is taken over no less time."""
_SLACK_S = 1.5
"""Onsets that P could have linked may be the first of the same new shock."""
_HARDEST = 10.0
"""Over an earlier knock. A foreshock's stray onsets say nothing of a main shock's, which are far harder."""


class Commotion:
    def __init__(self) -> None:
        self._steep: deque[Pick] = deque(maxlen=_REMEMBERED)

    def note(self, pick: Pick) -> None:
        """A station's first pick is not counted, since it may be a P wave that fitted no event."""
        is_strong = pick.vertical_rise >= STEEP_RISE and pick.grade & (Grade.FELT | Grade.ALARM)
        if (
            is_strong
            and pick not in self._steep
            and pick.station.between(pick.onset_s - CODA_S, pick.onset_s)
        ):
            self._steep.append(pick)

    def picks_per_s(self, pick: Pick, context: Context) -> float:
        """Each station counts once, so that a faulty one cannot deafen the rest."""
        if context.intensities.has_died_away(pick):
            return CERTAIN_PER_S
        lately = [
            one
            for one in self._steep
            if one.event_id is None
            and _SLACK_S < pick.onset_s - one.onset_s < _REMEMBERED_S
            and pick.first_m_s2 < _HARDEST * one.first_m_s2
        ]
        if not lately or pick.station.place is None:
            return 0.0
        km = dict(zip(*context.roster.nearest(pick.station.place, NEIGHBOURS, pick.onset_s), strict=True))
        leads_s = {
            one.station: pick.onset_s - one.onset_s
            for one in reversed(lately)
            if pick.onset_s - one.onset_s > km.get(one.station, math.inf) / LINK_KM_S + _SLACK_S
        }
        return len(leads_s) / (len(km) * max([_SHORTEST_S, *leads_s.values()])) if leads_s else 0.0
