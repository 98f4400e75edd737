"""When an earthquake has shown all that it will."""

import math

from firstbreak.network import coda
from firstbreak.network.context import Context
from firstbreak.network.hypocentre import FEW_STATIONS, Hypocentre
from firstbreak.network.relations import rupture_s

_GROWTH_WAIT_S = 30.0
_AWAITED_STATIONS = 4
"""An event is not final before the S waves have passed so many of its stations."""
_STALLED_S, _STALLED_SHARE = 20.0, 1 / 3
"""Nor while this share of its nearest stations' data stops more than this short of its end."""


def busy_until_s(hypocentre: Hypocentre, size: float | None, grew_s: float, context: Context) -> float:
    """`grew_s` is when its size last rose."""
    due = hypocentre.due(list(hypocentre.members)[:_AWAITED_STATIONS][-1])
    end_s = coda.s_end_s(hypocentre.solution.best, due, size) if size else -math.inf
    busy_s = max(grew_s + _GROWTH_WAIT_S, end_s + rupture_s(size or 0.0))
    awaited_s = max(busy_s, hypocentre.first_s + context.settings.final_after_s) - _STALLED_S
    return math.inf if _awaits_data(hypocentre, awaited_s, context) else busy_s


def _awaits_data(hypocentre: Hypocentre, time_s: float, context: Context) -> bool:
    """The shaking cuts links, and what they send on their return may show a far larger earthquake."""
    roster, first_s = context.roster, hypocentre.first_s
    nearest, _ = roster.nearest(hypocentre.solution.centre.place, FEW_STATIONS, first_s)
    # One that was silent well before the earthquake has nothing of it to send.
    reached_s = [at_s for at_s in map(roster.until_s, nearest) if at_s > first_s - _STALLED_S]
    stalled = sum(at_s < time_s for at_s in reached_s)
    return stalled >= max(_STALLED_SHARE * len(reached_s), 1)
