"""The picks of one earthquake, and the place that they give.

An earthquake begins from a few picks, and gathers later ones that fit its P or S times. While it has
few, each new pick moves it. Later it is located again only as their number grows by a third, from a
sample of them, and in the end picks only join.
"""

import math
from collections.abc import Callable, Iterable, Sequence

from firstbreak.network.coda import CODA_S, Due
from firstbreak.network.context import Context
from firstbreak.network.geometry import distance_km
from firstbreak.network.likelihood import expected_error_s
from firstbreak.network.locate import DECAY_POWER, S_ERROR_RATIO, Solution
from firstbreak.network.nucleation import Nucleus, label, relocate, without_forerunners
from firstbreak.network.picks import Grade, Pick, Station, by_onset, by_onset_and_name
from firstbreak.network.s_peak import s_peak_s

FEW_STATIONS = 10
"""Up to here each new pick moves the event."""
ENOUGH_STATIONS = 200
"""From here on the place is kept."""
VAGUE_KM = 50.0
"""A larger uncertainty widens no window further."""
EARLIEST_S = 30.0
"""How long before the first known onset another may yet turn up."""
_REFIT_GROWTH = 0.3
_MAX_LOCATING_PICKS = 32
_SEEN_BEFORE_S, _LEAST_TO_DOUBT = 10.0, 4
_CLEARLY_BETTER, _AS_GOOD = 1.5, 0.5
"""In log odds."""
_LAGGING_S = 8.0
"""A station so far behind the others had no say, by pick or by silence, in the first place found."""
_LEAST_S_SLACK_S = 3.0
"""Apart from this, S may be off by S-P at most. Else the next shock's P waves pass for S from the deep."""
_BRIEF_S_MINUS_P_S = 1.0
_P_KM_S, _S_MINUS_P_KM_S = 5.0, 8.0
"""For turning an error in the place into one of time."""


def _nearby_count(member_count: int) -> int:
    """The P wave's next ring of stations: three times those that it has passed, and a dozen to begin with."""
    return 3 * member_count + 12


class Hypocentre:
    solution: Solution
    farthest_km: float

    def __init__(self, event_id: str, nucleus: Nucleus, context: Context) -> None:
        self.event_id, self.zone, self._context = event_id, nucleus.zone, context
        self.is_hidden: Callable[[Pick], bool] = lambda _: False
        """Whether a pick is of another earthquake, or lies under its waves. That takes a size to tell."""
        self.members: dict[Station, Pick] = {}
        self._reconsidered = 0
        self.adopt(nucleus.solution, nucleus.p_picks, nucleus.s_picks)
        if len(self._candidates()) > len(self.picks):
            self.relocate(nucleus.known_s)

    @property
    def picks(self) -> list[Pick]:
        return sorted(self.p_picks + self.s_picks, key=by_onset)

    def rename(self, event_id: str) -> None:
        for pick in self.members.values():
            if pick.event_id == self.event_id:
                pick.event_id = event_id
        self.event_id = event_id

    def due(self, station: Station) -> Due:
        if (due := self._dues.get(station)) is None:
            assert station.place is not None
            p_s, s_s, kilometres = self._best.arrivals(station, self._context.times)
            # An error in the place shifts the times only of stations far from those that it was fitted to.
            doubt_km = min(self.solution.uncertainty_km, distance_km(station.place, self._first_place))
            slack_s = 4 * expected_error_s(p_s - self.first_s) + doubt_km / _P_KM_S
            s_slack_s = min(
                S_ERROR_RATIO * slack_s + min(self.solution.uncertainty_km, VAGUE_KM) / _S_MINUS_P_KM_S,
                _LEAST_S_SLACK_S + s_s - p_s,
            )
            due = self._dues[station] = Due(p_s, s_s, kilometres, slack_s, s_slack_s)
        return due

    def at_source(self, pick: Pick) -> float:
        """The acceleration of the pick's first wave, without its decay with distance."""
        return pick.first_m_s2 * self.decay(pick.station)

    def decay(self, station: Station) -> float:
        """By how many times P acceleration falls from 1 km to the station."""
        return math.pow(math.hypot(self.due(station).kilometres, self._best.depth_km), DECAY_POWER)

    def move(self, solution: Solution) -> None:
        self.solution, self._best = solution, solution.best
        self._dues: dict[Station, Due] = {}

    def could_hold(self, pick: Pick) -> bool:
        """Could the pick be this earthquake's P or S wave?"""
        due = self.due(pick.station)
        if due.kilometres > self._reach_km or pick.station.fault == "timing" or pick.is_after_clipping:
            return False
        is_p = pick.off_s(due.p_s) <= due.slack_s
        is_s = not pick.gap_s and pick.onset_s > due.p_s and abs(pick.onset_s - due.s_s) <= due.s_slack_s
        return (is_p or is_s) and not self._is_left_out(pick)

    def is_knock(self, pick: Pick) -> bool:
        """Right above a tiny earthquake, P and S make one pick, which is over as soon as a knock."""
        if not pick.has_died_away:
            return False
        due = self.due(pick.station)
        return max(due.s_s - due.p_s, abs(pick.onset_s - due.p_s)) > _BRIEF_S_MINUS_P_S

    def _is_left_out(self, pick: Pick) -> bool:
        return self.is_knock(pick) or self.is_hidden(pick)

    def offer(self, pick: Pick, now_s: float) -> bool:
        """Take a pick that `could_hold`, if it fits. Returns whether the earthquake was located again."""
        self._unfitted += 1
        if self._fitted < FEW_STATIONS or self._unfitted > _REFIT_GROWTH * self._fitted:
            if self._fitted < ENOUGH_STATIONS:
                self.relocate(now_s)
                return True
            self._widen()
        due = self.due(pick.station)
        is_p = pick.off_s(due.p_s) <= min(due.slack_s, abs(pick.onset_s - due.s_s))
        if is_p and pick.station not in self.members:
            self.members[pick.station], pick.event_id = pick, self.event_id
            self.farthest_km = max(self.farthest_km, due.kilometres)
        return False

    def relocate(self, now_s: float, found_again: Nucleus | None = None, least_p_picks: int = 2) -> bool:
        """Returns whether enough picks fit the new place for it to be taken."""
        picks, believed = self._candidates(), set(self.p_picks)
        if found_again:
            picks = sorted({*picks, *found_again.p_picks, *found_again.s_picks}, key=by_onset_and_name)
            believed.update(found_again.p_picks)
        if len(picks) < 2:
            return False
        chosen = _spread(picks, _MAX_LOCATING_PICKS)
        timing = [pick for pick in chosen if pick in believed] or chosen[:1]
        if len(timing) == 2:  # a median of two cannot tell which of them is wrong
            others = [pick for pick in chosen if pick.station not in self.members]
            timing = sorted(timing + others[:1], key=by_onset)
        solution = relocate(
            chosen, timing, max(now_s, *(pick.known_s for pick in picks)), self._context, self.zone
        )
        p_picks, s_picks = label(picks, solution.best, self._context.times)
        if len(p_picks) >= least_p_picks:
            self.adopt(solution, p_picks, s_picks)
        return len(p_picks) >= least_p_picks

    def follow_s_peaks(self, now_s: float, growing_s: float) -> bool:
        """Note when the nearest stations' shaking peaked. Returns whether that moved the earthquake."""
        has_news, roster, intensities = False, self._context.roster, self._context.intensities
        for pick in self.p_picks[:FEW_STATIONS]:
            # Seconds that a lagging station has yet to send would pass for the calm after a peak.
            until_s = min(now_s, roster.until_s(pick.station) or now_s)
            is_timed = pick.station.fault is None and not pick.gap_s
            peak_s = s_peak_s(pick, until_s, intensities, growing_s) if is_timed else None
            has_news |= peak_s != pick.s_peak_s
            pick.s_peak_s = peak_s
        if not has_news or not self.relocate(now_s, least_p_picks=len(self.p_picks)):
            return False
        if len(self._candidates()) > len(self.picks):  # S triggers that did not fit the old place
            self.relocate(now_s, least_p_picks=len(self.p_picks))
        return True

    def reconsider(self, now_s: float) -> bool:
        """Locate afresh from every pick around, without trusting the first ones. Returns whether that won.

        New picks are only taken if they fit, so a first station with wrong coordinates or a wrong clock
        could otherwise hold the event in a wrong place for good.
        """
        end_s = self.p_picks[-1].onset_s + EARLIEST_S
        pool = [
            pick
            for station in self.nearby()[0]
            if station.fault != "timing"
            for pick in station.between(self.first_s - _SEEN_BEFORE_S, end_s)[:3]
            if self._may_take(pick) and not self._is_left_out(pick)
        ]
        pool = sorted(self._without_forerunners(pool), key=by_onset)[:_MAX_LOCATING_PICKS]
        if len(pool) == self._reconsidered or len({pick.station for pick in pool}) < _LEAST_TO_DOUBT:
            return False
        self._reconsidered = len(pool)
        firsts: dict[Station, Pick] = {}
        for pick in pool:
            if pick in self.p_picks or (Grade.ALARM in pick.grade and not pick.is_s_like):
                firsts.setdefault(pick.station, pick)
        timing, own = list(firsts.values())[:FEW_STATIONS], [pick for pick in self.p_picks if pick in pool]
        if len(timing) < 3 or not own:
            return False
        roster = self._context.roster
        behind_s = roster.front_s() - _LAGGING_S
        late = [pick for pick in timing if pick not in own and roster.until_s(pick.station) < behind_s]
        own_log_odds = relocate(pool, own, now_s, self._context, self.zone).log_place_odds
        rivals = [
            relocate(pool, timing[:n] + timing[n + 1 :], now_s, self._context, self.zone) for n in range(3)
        ]
        for place, rival in enumerate(sorted(rivals, key=lambda solution: -solution.log_place_odds)):
            p_picks, s_picks = label(pool, rival.best, self._context.times)
            is_same = 2 * sum(pick in p_picks + s_picks for pick in own) >= len(own)
            is_better = not place and rival.log_place_odds > own_log_odds + _CLEARLY_BETTER and is_same
            # A near station that reported late would otherwise be left out for good, at equal odds.
            explains_more = bool(late) and {*own, *timing} <= set(p_picks)
            is_better |= explains_more and rival.log_place_odds > own_log_odds - _AS_GOOD
            if is_better and len(p_picks) >= 3:
                self.adopt(rival, p_picks, s_picks)
                return True
        return False

    def _may_take(self, pick: Pick) -> bool:
        """A foreshock may have taken a pick that fitted its times, and proved far too strong for it."""
        return pick.event_id in (None, self.event_id) or pick.is_outsized

    def _candidates(self) -> list[Pick]:
        found = {
            pick
            for pick in self.members.values()
            if pick.event_id in (None, self.event_id) and not self._is_left_out(pick)
        }
        for station in self._widen():
            for pick in station.between(self.first_s - EARLIEST_S, self.first_s + CODA_S):
                if self._may_take(pick) and self.could_hold(pick):
                    found.add(pick)
        return sorted(self._without_forerunners(found), key=by_onset_and_name)

    def _without_forerunners(self, picks: Iterable[Pick]) -> list[Pick]:
        own = [pick for pick in self.p_picks[:FEW_STATIONS] if pick.event_id == self.event_id]
        return without_forerunners(picks, [pick for pick in own if not pick.is_outsized])

    def adopt(self, solution: Solution, p_picks: list[Pick], s_picks: list[Pick]) -> None:
        for pick in self.members.values():
            if pick.event_id == self.event_id:
                pick.event_id = None
                pick.s_peak_s = pick.s_peak_s if pick in p_picks else None
        self.members.clear()
        self.p_picks, self.s_picks = p_picks, s_picks
        for pick in p_picks + s_picks:
            self.members.setdefault(pick.station, pick)
            pick.is_explained = True
        # An S pick stays free, since it may yet prove to be the P wave of a larger earthquake.
        for pick in p_picks:
            pick.is_outsized &= pick.event_id is None
            pick.event_id = self.event_id
        first = p_picks[0]
        assert first.station.place is not None
        self.first_s, self._first_place = first.onset_s, first.station.place
        self.move(solution)
        self.farthest_km = max(self.due(station).kilometres for station in self.members)
        self._widen()

    def nearby(self) -> tuple[list[Station], list[float]]:
        """The stations within reach. Far beyond those that triggered, a pick that fits is likely chance."""
        return self._context.roster.nearest(self._best.place, _nearby_count(len(self.members)), self.first_s)

    def _widen(self) -> list[Station]:
        self._fitted, self._unfitted = len(self.members), 0
        stations, km = self.nearby()
        self._reach_km = km[-1] + 0.1 if len(km) == _nearby_count(self._fitted) else math.inf
        return stations


def _spread(picks: Sequence[Pick], most: int) -> list[Pick]:
    """The earliest, which fix the place best, and an even sample of the rest, which fix the distance."""
    if len(picks) <= most:
        return list(picks)
    half = most // 2
    return [*picks[:half], *picks[half :: math.ceil((len(picks) - half) / half)]]
