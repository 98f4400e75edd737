"""An event with a place: it gathers later picks, moves, grows, and accounts for its own S waves and coda.

This joins the parts: `hypocentre` has the picks and the place, `sizing` the magnitude, `footprint` the
rupture and the check against measured shaking, `doubt` the tests of a young event, and `company`, `coda`,
`twins`, `repeats` and `strangers` the dealings with other shocks.
"""

import math
from collections.abc import Callable, Sequence

from firstbreak.messages import Arrival, Event
from firstbreak.network import (
    audit,
    coda,
    doubt,
    finality,
    footprint,
    knocks,
    relations,
    rupture,
    strangers,
    twins,
)
from firstbreak.network.bulletin import MAX_ARRIVALS, Bulletin, Origin, Status
from firstbreak.network.coda import CODA_S
from firstbreak.network.company import COMPARABLE, Company
from firstbreak.network.context import Context
from firstbreak.network.faint import is_too_faint
from firstbreak.network.hypocentre import EARLIEST_S, ENOUGH_STATIONS, FEW_STATIONS, Hypocentre
from firstbreak.network.lifecycle import Lifecycle
from firstbreak.network.locate import Zone
from firstbreak.network.nucleation import Nucleus
from firstbreak.network.picks import FIRST_WAVE_S, KEEP_S, Grade, Pick, Station
from firstbreak.network.repeats import is_repeat
from firstbreak.network.sizing import Sizing
from firstbreak.network.station_magnitude import Reading

_SURE_KM = 10.0
"""The peaks of the shaking, timed to a second, cannot better a place that is this certain."""
_SIZE_WAIT_S = 1.5
_AFTERSHOCK_WAIT_S = 3.0
_COVERED_WAIT_S = 3.0
"""For an event that another covers. In so many reviews a twin is merged, and a borrowed size falls."""
_PROMPT_SIZING_S = 20.0
"""So long after the first onset, each amplitude is used at once. Later ones wait for the next review."""
_CODA_REACH, _CODA_REACH_KM = 3, 100.0
"""Its waves explain picks out to so many times its farthest station's distance, and this much more."""
_ZONE_KM = 5.0
_SHARE_IN_ZONE, _SHARE_IN_LARGE_ZONE = 0.9, 0.99
"""Rough guesses. A large earthquake's aftershocks far outnumber its region's other earthquakes."""
_CLEAR_OF_NOISE = 3.0


class Earthquake(Lifecycle):
    def __init__(
        self, bulletin: Bulletin, nucleus: Nucleus, context: Context, weigh: Callable[..., None]
    ) -> None:
        """`weigh` brings a pick's likelihood ratio up to date, as if there were no earthquake `without`."""
        super().__init__(bulletin, nucleus.p_picks, context)
        self._weigh = weigh
        self.company: Company = Company(self)
        self._sized_as: float | None = None
        """The magnitude when the picks were last chosen."""
        self.hypocentre = Hypocentre(bulletin.id, nucleus, context)
        self.members, self.known_s = self.hypocentre.members, nucleus.known_s
        self._found_s = nucleus.known_s
        self.sizing = Sizing(self.hypocentre, context, self.company.cut_s)
        self.hypocentre.is_hidden = self._is_hidden
        self._moved()

    @property
    def magnitude(self) -> float | None:
        """What is to be expected of its later waves. In its first seconds, less may be published."""
        return self.sizing.size and self.sizing.size.magnitude

    @property
    def is_large(self) -> bool:
        return (self.magnitude or 0.0) >= rupture.LEAST_MAGNITUDE

    def follow(self, known: Sequence["Earthquake"]) -> list[Event]:
        """Take note of the events that were known when this one was found, and retire its ghosts."""
        ghosts = []
        for earlier in known:
            if earlier.is_withdrawn and set(earlier.hypocentre.p_picks) & set(self.hypocentre.picks):
                self._take_elder_id(earlier)
            if not self.company.meet(earlier):
                continue
            if self.sizing.is_in_coda or earlier.is_large:
                self._moved()
            if earlier.status == "active" and not earlier._survives_giving_way():
                ghosts.append(earlier)
                earlier._release()
        size = self._origin().size
        for ghost in ghosts:
            if size and twins.was_first_sight(ghost.bulletin.last, size.magnitude):
                self._take_elder_id(ghost)
        return [event for ghost in ghosts for event in ghost.close("cancelled", self.bulletin.id)]

    def merge(self, other: "Earthquake") -> list[Event]:
        """If the other is this earthquake found again, retire it. The id that went out first lives on."""
        mine, theirs = self.hypocentre, other.hypocentre
        if other.status != "active" or self.status == "cancelled":
            return []
        if not self.is_large and twins.may_outgrow(self.magnitude, other.magnitude, other._told_for_s):
            return []
        if not twins.is_twin(mine, self.magnitude, theirs, other.magnitude, self._is_too_strong):
            return []
        other._release()
        if self.status == "active":
            self._take_elder_id(other)
        other.known_s = max(self.known_s, other.known_s)
        events = other.close("cancelled", self.bulletin.id)
        if self.status == "active":
            self._relocate()
        for pick in theirs.p_picks:  # what does not fit its start must not begin the twin again
            pick.event_id = pick.event_id or self.bulletin.id
        return self.news() + events

    def absorb(self, nucleus: Nucleus) -> bool:
        """Take the picks if they are of this earthquake, found again, or of more of the same rupture."""
        if self.status == "cancelled":
            return False
        mine, first = self.hypocentre, nucleus.p_picks[0]
        is_apart = not {pick.station for pick in mine.p_picks} & {pick.station for pick in nucleus.p_picks}
        is_small = self.status == "active" and len(self.members) < ENOUGH_STATIONS
        if is_apart and is_small and twins.would_give_picks(nucleus, mine, self._context.times):
            # The nearest stations were the last to report, and the event was put among the others.
            self._relocate(nucleus)
        elif not twins.is_same_rupture(mine, self.sizing.before(first.onset_s), nucleus.solution, first):
            return False
        if all(pick.is_free for pick in nucleus.p_picks):
            for pick in nucleus.p_picks:
                size = self.sizing.before(pick.onset_s)
                if pick is first or not twins.may_be_of_later_shock(pick, mine, size, nucleus.known_s):
                    pick.event_id, pick.is_outsized = self.bulletin.id, False
        return True

    def close(self, status: Status, replaced_by: str | None = None) -> list[Event]:
        """The last word is worked out afresh from all picks, so it does not depend on their order."""
        if self.status == "active" and status == "final":
            if len(self.members) < ENOUGH_STATIONS:
                self.hypocentre.relocate(self.first_s, least_p_picks=len(self.hypocentre.p_picks))
            self._moved()
            self._audit_stations()
            self.sizing.update(self.known_s)
        events = super().close(status, replaced_by)
        self.company.part()
        return events

    def zone_for(self, pick: Pick) -> Zone | None:
        """Where the pick probably comes from, if it is of an aftershock or a main shock of this event."""
        is_sequel = pick.station in self.members and 0 < pick.onset_s - self.first_s < KEEP_S
        if not is_sequel or self.status == "cancelled" or self.bulletin.last is None:
            return None
        solution = self.hypocentre.solution
        radius_km = _ZONE_KM + (rupture.length_km(self.magnitude or 0.0) + solution.uncertainty_km) / 2
        share = _SHARE_IN_LARGE_ZONE if self.is_large else _SHARE_IN_ZONE
        return Zone(solution.centre.place, radius_km, solution.centre.depth_km, share)

    def misfit(self, pick: Pick) -> float | None:
        """In seconds from the P time, or None if the pick can be neither P nor S of this event."""
        if self.status != "active" or abs(pick.onset_s - self.first_s) > CODA_S:
            return None
        hypocentre = self.hypocentre
        return pick.off_s(hypocentre.due(pick.station).p_s) if hypocentre.could_hold(pick) else None

    def offer(self, pick: Pick) -> None:
        self.known_s = max(self.known_s, pick.known_s)
        if self.hypocentre.offer(pick, self.known_s):
            self._moved(pick.known_s)

    def measure(self, pick: Pick) -> bool:
        """Take account of a new amplitude. Returns whether the size may have changed."""
        if pick.has_died_away and pick in self.hypocentre.picks and self.hypocentre.is_knock(pick):
            if not self._relocate() and pick in self.hypocentre.p_picks:
                self._withdraw()
            return True
        is_first_wave = len(pick.peaks) == len(pick.first_peaks)
        if is_first_wave and pick in self.hypocentre.p_picks and self._is_too_strong(pick):
            self._relocate()
            return True
        member = self.members.get(pick.station)
        if pick is member and len(self.members) < FEW_STATIONS and is_too_faint(pick, self.hypocentre):
            self._relocate()
            return True
        if member is None or not 0 <= pick.onset_s - member.onset_s < CODA_S:
            return False
        if (
            pick is member
            and not pick.gap_s
            and pick.event_id == self.bulletin.id
            and pick.peaks[-1].end_s < pick.onset_s + FIRST_WAVE_S
        ):
            pick.is_outsized = self.sizing.is_outsized(pick)
        if not self.sizing.wants(pick.station):
            return False
        self.sizing.forget(pick.station)
        if len(self.members) > FEW_STATIONS and pick.known_s > self.first_s + _PROMPT_SIZING_S:
            return False
        self.known_s = max(self.known_s, pick.known_s)
        self.sizing.update(self.known_s, pick.known_s)
        return True

    def picks_per_s(self, pick: Pick) -> float:
        """How many picks a second this event's own waves would cause, there and then and as strong."""
        if self.status == "cancelled" or not -EARLIEST_S < pick.onset_s - self.first_s < CODA_S:
            return 0.0
        hypocentre = self.hypocentre
        due = hypocentre.due(pick.station)
        if due.kilometres > _CODA_REACH * hypocentre.farthest_km + _CODA_REACH_KM:
            return 0.0
        size = self.sizing.before(pick.onset_s)
        if self._is_too_strong(pick) or is_repeat(pick, hypocentre, size):
            return 0.0
        return coda.picks_per_s(pick, hypocentre.solution.best, due, size, self.first_s)

    @property
    def _told_for_s(self) -> float:
        return self.known_s - self.bulletin.first_issued_s

    def _relocate(self, found_again: Nucleus | None = None) -> bool:
        fits = self.hypocentre.relocate(self.known_s, found_again)
        self._moved()
        return fits

    def _moved(self, news_s: float = math.inf) -> None:
        self.first_s = self.hypocentre.first_s
        self.known_s = max(self.known_s, *(pick.known_s for pick in self.hypocentre.p_picks))
        self.sizing.forget()
        self.sizing.update(self.known_s, news_s)
        self._sized_as = self.magnitude

    def _survives_giving_way(self) -> bool:
        """Let go of picks that a later event has taken or hidden.

        False if too few are left, or if the size that it has told was the later event's.
        """
        picks = self.hypocentre.p_picks
        has_lost = any(pick.event_id != self.bulletin.id or self._is_hidden(pick) for pick in picks)
        if has_lost and not (self._relocate() and self._context.has_quorum(self.hypocentre.picks)):
            return False
        self._moved()
        return not twins.was_swollen(self.bulletin.last, self.magnitude)

    def _take_elder_id(self, retired: "Earthquake") -> None:
        """The id that went out first lives on, so subscribers see a correction and no cancellation."""
        if retired.bulletin.first_issued_s < self.bulletin.first_issued_s:
            self.bulletin, retired.bulletin = retired.bulletin, self.bulletin
            self.hypocentre.rename(self.bulletin.id)

    def _is_too_strong(self, pick: Pick) -> bool:
        return strangers.is_too_strong(pick, self.hypocentre, self.sizing)

    def _is_hidden(self, pick: Pick) -> bool:
        if strangers.awaits_amplitude(pick, self.known_s, self.hypocentre):
            return True
        if twins.would_pass_for_s(pick, self.hypocentre, self._sized_as) or is_too_faint(
            pick, self.hypocentre
        ):
            return True
        if self._is_too_strong(pick) or (self._may_be_larger_ones(pick) and self._is_too_small_for(pick)):
            return True
        return self.company.hides(pick)

    def _may_be_larger_ones(self, pick: Pick) -> bool:
        """A gap is long enough to hold the P waves of both a foreshock and its main shock.

        And a large earthquake leaves its picks free at stations whose clocks are wrong.
        """
        is_before = pick.onset_s < self.first_s - twins.SAME_ORIGIN_S
        return bool(pick.gap_s) or (is_before and self.company.follows_large)

    def _is_too_small_for(self, pick: Pick) -> bool:
        if (size := self._sized_as) is None:
            return False
        return coda.dwarfs(pick, self.hypocentre.solution.best, self.hypocentre.due(pick.station), size)

    def _origin(self) -> Origin:
        size = self.sizing.size
        return Origin(self.hypocentre.solution, size and size.so_far(), self.sizing.footprint)

    def _readings(self) -> dict[Station, Reading]:
        members = list(self.members.values())[: 10 * MAX_ARRIVALS]
        return {member.station: self.sizing.reading(member) for member in members}

    def _arrivals(self) -> list[Arrival]:
        return audit.arrivals(self.hypocentre, self._readings(), self._context)

    def _audit_stations(self) -> None:
        if self.company.is_alone:
            audit.check_timing(self.hypocentre, self.magnitude, self.known_s, self._context)
            self._context.suspects.check_magnitudes(self._readings(), self.known_s)
        audit.check_hearing(self.hypocentre, self.known_s, self._context)

    def _is_worth_telling(self) -> bool:
        picks, settings = self.hypocentre.p_picks, self._context.settings
        ratios = [ratio for pick in picks if (ratio := pick.signal_to_noise)]
        if (
            len(ratios) > 1
            and sorted(ratios)[-2] < _CLEAR_OF_NOISE
            and not any(pick.is_near for pick in picks)
        ):
            return False  # the slow swell of a teleseism, or a gust of noise
        if (size := self.sizing.size) is None:
            is_measured = any(station.is_calibrated for station in self.members)
            is_aftershock = (
                self.company.mainshock_size >= settings.min_aftershock_magnitude or self.company.follows_large
            )
            return not is_measured or (self.known_s > self.first_s + _SIZE_WAIT_S and not is_aftershock)
        if self.company.mainshock_size >= settings.min_aftershock_magnitude:
            # Picks in a coda are poor, and a first place that is too far makes a small shock look large.
            is_felt = sum(Grade.FELT in pick.grade for pick in picks) >= 2
            if not is_felt and self.known_s < self.first_s + _AFTERSHOCK_WAIT_S:
                return False
        if (
            self.company.mainshock_size >= size.magnitude + 1
            and size.magnitude < settings.min_aftershock_magnitude
        ):
            return False
        magnitude = size.so_far().magnitude
        if self.known_s < self._found_s + _COVERED_WAIT_S and self.company.covers(magnitude, self.known_s):
            return False
        return magnitude >= settings.min_magnitude

    def _busy_until_s(self) -> float:
        return finality.busy_until_s(self.hypocentre, self.magnitude, self.sizing.grew_s, self._context)

    def _may_be_taken_over(self, now_s: float) -> bool:
        return knocks.may_yet_be_borne_out(self.hypocentre.p_picks, now_s)

    def _passes_review(self, now_s: float) -> bool:
        if not doubt.stands(
            self.hypocentre, now_s, self._context, self._weigh_own, is_alone=self.company.is_alone
        ):
            return self._begins_again(now_s)
        is_vague = self.hypocentre.solution.uncertainty_km > _SURE_KM
        is_open = (self.company.is_alone and len(self.hypocentre.p_picks) < FEW_STATIONS) or (
            is_vague and self.is_large
        )
        if is_open and self.hypocentre.reconsider(now_s):
            self._moved()
        growing_s = relations.growing_s(self.magnitude or 0.0)
        if self.company.is_alone and is_vague and self.hypocentre.follow_s_peaks(now_s, growing_s):
            self._moved()
        sizing = self.sizing
        if sizing.measured is not None:
            end_s = min(
                (one.hypocentre.solution.best.origin_s for one in self.company.later(COMPARABLE)),
                default=math.inf,
            )
            sizing.footprint = footprint.survey(
                self.hypocentre, sizing.measured, now_s, end_s, sizing.footprint, self._context
            )
        if len(self.members) < FEW_STATIONS or sizing.footprint.lines or self.company.can_spoil_size:
            sizing.forget()
        sizing.review()
        sizing.update(self.known_s)
        last = self.bulletin.last
        if self.company.can_spoil_size and sizing.size is None and last and last.magnitude is not None:
            return False  # its size was all of another event's waves
        if self.company.is_alone:
            self._context.suspects.check_outliers(sizing.readings, now_s)
        return True

    def _weigh_own(self, pick: Pick) -> None:
        """Its S waves are evidence for it, though they are none for another earthquake."""
        self._weigh(pick, without=self)

    def _begins_again(self, now_s: float) -> bool:
        """What has been told is corrected if it can be, since a cancellation is an all-clear."""
        if self.bulletin.last is None:
            return False
        self._release()
        found = doubt.find_again(self.hypocentre, now_s, self._context, self._weigh_own)
        if found is not None:
            self.hypocentre.adopt(found.solution, found.p_picks, found.s_picks)
            self._moved()
        return found is not None
