"""Events from stations without coordinates: enough of them trigger at about the same time."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import Counter, deque
from collections.abc import Sequence

from firstbreak.network.alternatives import GLITCH_WIDTH_S
from firstbreak.network.background import GRADES, YEAR_S
from firstbreak.network.bulletin import Bulletin
from firstbreak.network.context import Context
from firstbreak.network.lifecycle import Lifecycle
from firstbreak.network.nucleation import SURE_PICKS, Alternative, may_accompany
from firstbreak.network.picks import MAX_PICKS, Grade, Pick, Station, between, by_onset

AFTERMATH_S = 120.0
_SMALL_NETWORK = 20
_JOIN_S = 30.0
_LOOKS = 3
"""Trying each grade gives chance about this many independent tries."""
_REPEAT_AFTER_S = 4.0
_REPEAT_WITHIN_S = 0.7
_MAX_REPEATS = 200
_LEAST_TO_REVIEW, _GLITCH_SHARE = 4, 0.75
"""An event of so many picks is a glitch after all if this share of them came at one instant."""


class Pool:
    """The free picks that a coincidence could be made of."""

    def __init__(self) -> None:
        self._picks: list[Pick] = []
        self._received: deque[Pick] = deque()

    def add(self, pick: Pick) -> None:
        while self._received and (
            len(self._received) >= MAX_PICKS or not self._received[0].trigger_ids  # the store forgot it
        ):
            self._picks.remove(self._received.popleft())
        insort(self._picks, pick, key=by_onset)
        self._received.append(pick)

    def around(self, seed: Pick, window_s: float) -> list[Pick]:
        """The free picks in the fullest window that holds `seed`."""
        near = between(self._picks, seed.onset_s - window_s, seed.onset_s + window_s)
        near = [pick for pick in near if pick is seed or may_accompany(pick, seed)]
        if not near or near[-1].onset_s - near[0].onset_s <= window_s:
            return near
        onsets_s, fullest = list(map(by_onset, near)), range(0)
        for first in range(bisect_right(onsets_s, seed.onset_s)):
            window = range(first, bisect_left(onsets_s, onsets_s[first] + window_s, first))
            fullest = max(fullest, window, key=len)
            if window.stop == len(near):
                break
        return near[fullest.start : fullest.stop]


def coincide(picks: Sequence[Pick], station_count: int, context: Context) -> list[Pick] | Alternative | None:
    """The picks, if there are too many of some grade to be chance."""
    if len(picks) < 2 or not context.has_quorum(picks):
        return None
    counts = Counter(pick.grade for pick in picks)
    for grade in GRADES:
        fitting = {own for own in counts if grade in own}
        # Counting picks, not stations, errs high, and settles nearly every case in a large network.
        if not _is_beyond_chance(sum(counts[own] for own in fitting), grade, station_count, context):
            continue
        strong = _one_for_each_station([pick for pick in picks if pick.grade in fitting])
        if _is_beyond_chance(len(strong), grade, station_count, context):
            together = _simultaneous(strong)
            return (
                Alternative(True, together, len(together) >= SURE_PICKS)
                if len(together) > max(len(strong) / 2, 1)
                else list(picks)
            )
    return None


def _is_beyond_chance(count: int, grade: Grade, station_count: int, context: Context) -> bool:
    if count < 2:
        return False
    # In a small network little further evidence can come, and alarms seldom meet by chance.
    has_quorum = count >= context.settings.min_stations and station_count <= _SMALL_NETWORK
    if Grade.ALARM in grade and (has_quorum or 2 * count > station_count):
        return True
    return _chance_per_year(count, grade, station_count, context) < context.settings.false_events_per_year


def _chance_per_year(count: int, grade: Grade, station_count: int, context: Context) -> float:
    """How often a noise pick is followed within the window by enough others."""
    noise_per_s = station_count * context.background.network_rate(grade)
    expected, others = noise_per_s * context.settings.coincidence_s, count - 1
    if others <= expected:
        return math.inf
    poisson = math.exp(others * math.log(expected) - math.lgamma(others + 1) - expected)
    return _LOOKS * poisson * noise_per_s * YEAR_S


def _one_for_each_station(picks: Sequence[Pick]) -> list[Pick]:
    first: dict[Station, Pick] = {}
    for pick in picks:
        first.setdefault(pick.station, pick)
    return list(first.values())


def _simultaneous(picks: list[Pick]) -> list[Pick]:
    middle_s = picks[len(picks) // 2].onset_s
    return between(picks, middle_s - GLITCH_WIDTH_S, middle_s + GLITCH_WIDTH_S)


class Coincidence(Lifecycle):
    def __init__(self, bulletin: Bulletin, picks: Sequence[Pick], context: Context) -> None:
        super().__init__(bulletin, picks, context)
        self._first = picks[0].station
        self._repeats: deque[Pick] = deque(maxlen=_MAX_REPEATS)

    def covers(self, pick: Pick) -> bool:
        lag_s = pick.onset_s - self.first_s
        return self.status != "cancelled" and -self._context.settings.coincidence_s <= lag_s <= AFTERMATH_S

    def offer(self, pick: Pick) -> list[Pick] | None:
        """Take a pick as a first arrival or as coda. Returns the picks of a second earthquake, if it is one.

        With no place there is no telling when S is due. But S follows P by a different time at each
        station, whereas a second shock from the same fault follows by the same time at all of them.
        """
        pick.is_explained = True
        member = self.members.get(pick.station)
        if member is None and pick.onset_s <= self.first_s + max(
            _JOIN_S, self._context.settings.coincidence_s
        ):
            self.members[pick.station], pick.event_id = pick, self.bulletin.id
            self.known_s = max(self.known_s, pick.known_s)
        elif member and Grade.ALARM in pick.grade and pick.onset_s > member.onset_s + _REPEAT_AFTER_S:
            if pick not in self._repeats:
                self._repeats.append(pick)
            delay_s = self._delay_s(pick)
            alike = [
                other for other in self._repeats if abs(self._delay_s(other) - delay_s) <= _REPEAT_WITHIN_S
            ]
            alike = _one_for_each_station([other for other in alike if other.event_id is None])
            enough = min(self._context.settings.min_stations, len(self.members))
            if len(alike) >= enough and any(other.station is self._first for other in alike):
                return sorted(alike, key=by_onset)
        return None

    def is_outdone_by(self, picks: Sequence[Pick]) -> bool:
        """Do later picks hold far more alarms than this event raised, so that they are not its S wave?"""
        stations, own = {pick.station for pick in picks if Grade.ALARM in pick.grade}, 0
        for member in self.members.values():
            if Grade.ALARM in member.grade and member.onset_s < picks[0].onset_s:
                own += 1
            elif Grade.ALARM in member.grade:  # it joined only because it had missed the first shock
                stations.add(member.station)
        return len(stations) >= 2 * own + self._context.settings.min_stations

    def _delay_s(self, pick: Pick) -> float:
        return pick.onset_s - self.members[pick.station].onset_s

    def _passes_review(self, now_s: float) -> bool:
        picks = sorted(self.members.values(), key=by_onset)
        return len(picks) < _LEAST_TO_REVIEW or len(_simultaneous(picks)) < _GLITCH_SHARE * len(picks)


def find_coincidence(
    seed: Pick, pool: Pool, known: Coincidence | None, context: Context
) -> list[Pick] | Alternative | None:
    """The picks of a new event around `seed`. `known` is one that is under way there."""
    picks = pool.around(seed, context.settings.coincidence_s)
    if known:  # weaker picks are its S waves and its coda
        picks = [pick for pick in picks if Grade.ALARM in pick.grade]
        if not known.is_outdone_by(picks):
            return None
    placed = context.roster.placed_count
    left_out = placed if placed >= context.settings.min_stations else 0
    station_count = max(len(context.roster.stations) - left_out, 1)
    found = coincide(picks, station_count, context)
    if found is None and known is None and station_count <= _SMALL_NETWORK:
        # Few stations may stand far apart, and alarms are rare enough to wait longer for.
        picks = pool.around(seed, 2 * context.settings.coincidence_s)
        alarmed = [pick for pick in picks if Grade.ALARM in pick.grade]
        if seed in alarmed and len({pick.station for pick in alarmed}) >= context.settings.min_stations:
            return coincide(alarmed, station_count, context)
    return found
