"""The other earthquakes around one: which of its picks and peaks are theirs, and whose coda it lies in."""

import math
from collections.abc import Iterator
from statistics import median_low
from typing import Protocol

from firstbreak.network import coda, strangers, twins
from firstbreak.network.bulletin import Bulletin, Status
from firstbreak.network.coda import CODA_S
from firstbreak.network.hypocentre import Hypocentre
from firstbreak.network.nucleation import USEFUL_RATIO
from firstbreak.network.picks import FIRST_WAVE_S, KEEP_S, Pick
from firstbreak.network.relations import coda_s
from firstbreak.network.sizing import Sizing

COMPARABLE = 0.5
"""A later shock spoils the peaks of one that is less than this much larger."""
_HIDING = 1.0
"""A later shock hides this one's onsets if it is this much larger."""


class Shock(Protocol):
    """What is asked of an `Earthquake` here."""

    status: Status
    bulletin: Bulletin
    first_s: float
    hypocentre: Hypocentre
    sizing: Sizing
    company: "Company"

    @property
    def magnitude(self) -> float | None: ...

    @property
    def is_large(self) -> bool: ...

    def picks_per_s(self, pick: Pick) -> float: ...


def _follows(mine: Hypocentre, theirs: Hypocentre) -> bool:
    """At the stations that have both, since a small foreshock may have no pick at the nearest."""
    onsets_s = {pick.station: pick.onset_s for pick in theirs.p_picks}
    lags_s = [pick.onset_s - onsets_s[pick.station] for pick in mine.p_picks if pick.station in onsets_s]
    return len(lags_s) >= 2 and median_low(lags_s) > twins.SAME_ORIGIN_S


class Company:
    def __init__(self, own: Shock) -> None:
        self._own = own
        self.is_alone = True
        """No other earthquake's waves were at its first stations, so it can judge them and be judged."""
        self.mainshock_size = -math.inf
        """Of the largest earthquake nearby that came before it."""
        self._successors: list[Shock] = []
        """Later events nearby, whose waves must not be measured as this one's."""
        self._forerunners: list[Shock] = []
        """Earlier events, of which a large one may still be on its way to this one's stations."""
        self._foreign: set[Pick] = set()
        """The S waves of earlier events, which could pass for this one's P."""

    @property
    def can_spoil_size(self) -> bool:
        return bool(self._successors) or self.follows_large

    @property
    def follows_large(self) -> bool:
        return any(earlier.is_large for earlier in self._forerunners)

    def meet(self, known: Shock) -> bool:
        """Take note of an event that was found earlier. Returns whether that one also began earlier."""
        own = self._own
        lag_s = own.first_s - known.first_s
        if known.status == "cancelled" or not -CODA_S < lag_s < KEEP_S:
            return False
        is_near = own.hypocentre.p_picks[0].station in known.hypocentre.members
        if is_near and lag_s < CODA_S:
            self.is_alone = known.company.is_alone = False
        if lag_s <= 0 and not _follows(own.hypocentre, known.hypocentre):
            self._successors.append(known)
            return False
        if known.status == "active":
            self._forerunners.append(known)
            known.company._successors.append(own)
        weak = (pick for pick in known.hypocentre.s_picks if pick.likelihood_ratio < USEFUL_RATIO)
        self._foreign.update(pick for pick in weak if pick not in own.hypocentre.picks)
        if is_near:
            self.mainshock_size = max(self.mainshock_size, known.sizing.before(own.first_s) or -math.inf)
            own.sizing.is_in_coda |= lag_s < coda_s(self.mainshock_size) / 2
        return True

    def part(self) -> None:
        """Call it when the event has ended, or a long sequence would be kept whole, each by the next."""
        self._forerunners.clear()

    def later(self, margin: float) -> list[Shock]:
        """The later events that are no more than `margin` smaller.

        One that a large earthquake's waves keep from being sized is likelier a burst of the same rupture.
        """
        if not self._successors:
            return []
        least = (self._own.sizing.before(self._successors[0].first_s) or 0.0) - margin
        return [
            later
            for later in self._successors
            if later.status != "cancelled"
            and (not self._own.is_large if later.magnitude is None else later.magnitude > least)
        ]

    def cut_s(self, member: Pick) -> float:
        """When another earthquake's waves begin to drown this one's at the pick's station."""
        station = member.station
        times_s = [later.hypocentre.due(station).p_s for later in self.later(COMPARABLE)]
        if times_s and self.later(-_HIDING):  # a far larger one's P wave, though it may not fit its times
            after = station.between(member.onset_s + FIRST_WAVE_S, min(times_s))
            times_s += [pick.onset_s for pick in after if pick.is_too_sudden_for_s]
        p_s = self._own.hypocentre.due(station).p_s
        for earlier in self._forerunners:
            if not earlier.is_large or earlier.status == "cancelled":
                continue
            # One that gives way to this event no longer measures these waves, and one of the two must.
            if self._own not in earlier.company.later(COMPARABLE):
                source, due = earlier.hypocentre.solution.best, earlier.hypocentre.due(station)
                if p_s < coda.s_end_s(source, due, earlier.magnitude) and not coda.towers_over(member, due):
                    times_s.append(due.p_s)
        return min(times_s, default=math.inf)

    def hides(self, pick: Pick) -> bool:
        """Whether the pick is another earthquake's, or lies under the waves of a far larger one."""
        if pick in self._foreign or self._has_better_claim(pick):
            return True
        for later in self.later(-_HIDING):
            due = later.hypocentre.due(pick.station)
            if later.magnitude is not None and pick.onset_s > due.p_s - min(due.slack_s, twins.SAME_ORIGIN_S):
                return True
        return False

    def covers(self, size: float, now_s: float) -> bool:
        """Whether an event that has been told stands for this one too, and is not about to fall."""
        return any(
            twins.is_covered_by(other.hypocentre, told.magnitude, self._own.hypocentre, size, now_s)
            for other in self._all()
            if (told := other.bulletin.last) and told.status == "active" and told.magnitude is not None
            if not other.bulletin.is_plunging(now_s)
        )

    def _has_better_claim(self, pick: Pick) -> bool:
        mine = self._own.hypocentre
        if (size := self._own.magnitude) is None or pick.event_id == mine.event_id:
            return False
        return any(
            other.magnitude is not None
            and strangers.has_better_claim(pick, mine, size, other.hypocentre, other.magnitude)
            and other.picks_per_s(pick) >= coda.CERTAIN_PER_S
            for other in self._all()
        )

    def _all(self) -> Iterator[Shock]:
        yield from self._forerunners
        yield from self._successors
