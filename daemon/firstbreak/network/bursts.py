"""A rise of noise at many stations at once, as from hail, a storm or a teleseism's coda.

It comes far too quickly for the stations' own rates to follow. It shows in lone picks: a wavefront triggers
neighbours one after another, and noise does not. A clear burst is remembered for a while, since an
earthquake in the midst of it explains every pick, and so hides it.
"""

from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

from firstbreak.network.background import GRADES
from firstbreak.network.geometry import Floats, distance_km
from firstbreak.network.picks import Pick
from firstbreak.network.roster import Roster

_STATIONS, _WINDOWS_S = 100, (4.0, 30.0)
"""A burst is looked for among so many stations around a pick, over each of these times before it."""
_LONE_ALLOWED = 2
"""So many lone picks are let off: they may be the first of other earthquakes."""
_PICKS_FOR_EACH_LONE = 4
"""In heavy noise most picks have a neighbour by chance, so each lone one stands for several."""
LINK_KM_S, _LINK_SLACK_S = 5.0, 1.0
"""P passes from a station to its neighbour at least this fast."""
_CLEAR_LONE = 10
"""With so many lone picks a burst is remembered."""
_REMEMBERED_S, _REMEMBERED_KM, _REMEMBERED_EVERY_S = 60.0, 150.0, 2.0
"""For how long and how far around, and how often a new measure of it is kept."""


class _Burst(NamedTuple):
    place: Floats
    time_s: float
    rates: list[float]


class Bursts:
    def __init__(self) -> None:
        self._known: deque[_Burst] = deque(maxlen=round(_REMEMBERED_S / _REMEMBERED_EVERY_S))

    def rates(self, seed: Pick, left_out: Sequence[Pick], roster: Roster) -> list[float]:
        """For each grade, the noise picks a second at a station near `seed`, apart from `left_out`."""
        place = seed.station.place
        assert place is not None
        rates, lone_count = _measure(seed, left_out, roster)
        is_due = not self._known or abs(seed.known_s - self._known[-1].time_s) >= _REMEMBERED_EVERY_S
        if lone_count >= _CLEAR_LONE and is_due:
            self._known.append(_Burst(place, seed.known_s, rates))
        for burst in self._known:
            is_recent = abs(seed.onset_s - burst.time_s) < _REMEMBERED_S
            if is_recent and distance_km(place, burst.place) < _REMEMBERED_KM:
                rates = list(map(max, rates, burst.rates))
        return rates


def _measure(seed: Pick, left_out: Sequence[Pick], roster: Roster) -> tuple[list[float], int]:
    """The rates, and the number of lone picks."""
    assert seed.station.place is not None
    stations, _ = roster.nearest(seed.station.place, _STATIONS, seed.onset_s)
    start_s, rates = seed.onset_s - _WINDOWS_S[-1], [0.0] * len(GRADES)
    picks = [
        pick
        for station in stations
        for pick in station.between(start_s, seed.known_s)
        if pick.event_id is None and not pick.is_explained and pick not in left_out
    ]
    if len(picks) <= _LONE_ALLOWED:
        return rates, 0
    lone = [pick for pick in picks if _is_lone(pick, roster)]
    for window_s in _WINDOWS_S:
        recent, recent_lone = (
            Counter(int(pick.grade) for pick in some if pick.onset_s > seed.onset_s - window_s)
            for some in (picks, lone)
        )
        for grade in map(int, GRADES):
            count, lone_count = (
                sum(number for own, number in counts.items() if own & grade == grade)
                for counts in (recent, recent_lone)
            )
            count = min(count, _PICKS_FOR_EACH_LONE * (lone_count - _LONE_ALLOWED))
            rates[grade] = max(rates[grade], count / (len(stations) * window_s))
    return rates, len(lone)


def _is_lone(pick: Pick, roster: Roster) -> bool:
    return not any(
        station.between(pick.onset_s - lag_s, pick.onset_s + lag_s)
        for station, km in roster.next_to(pick.station)
        for lag_s in [km / LINK_KM_S + _LINK_SLACK_S]
    )
