"""Observations in, events out. Driven by messages alone: no socket, no wall clock."""

import math
from collections import deque
from collections.abc import Sequence
from statistics import median

from firstbreak.basics.times import NS_PER_S, to_ns
from firstbreak.detection.evidence import Amplitude, Coverage, Observation
from firstbreak.inventory.sensors import Inventory
from firstbreak.messages import Alarm, Clear, Event, GroundMotion, Shaking, Trigger, WarningMessage
from firstbreak.network import knocks
from firstbreak.network.alternatives import GLITCH_WIDTH_S
from firstbreak.network.bulletin import Bulletin, event_id
from firstbreak.network.coda import CERTAIN_PER_S
from firstbreak.network.coincidence import AFTERMATH_S, Coincidence, Pool, find_coincidence
from firstbreak.network.context import Context
from firstbreak.network.earthquake import Earthquake
from firstbreak.network.intensities import UNFELT_MMI
from firstbreak.network.lifecycle import Lifecycle
from firstbreak.network.nucleation import CURVING_S, USEFUL_RATIO, Alternative, Nucleus, nucleate
from firstbreak.network.pick_store import PickStore
from firstbreak.network.picks import KEEP_S, STEEP_RISE, Grade, Pick
from firstbreak.network.roster import Roster
from firstbreak.network.settings import NetworkSettings, Site
from firstbreak.network.sites import Sites
from firstbreak.network.strangers import is_far
from firstbreak.network.suspects import Suspect
from firstbreak.network.warnings import CLOCK_STEP_S, Warner

__all__ = ["Associator"]

MAX_EVENTS = 200
_YEARS = range(1900, 2250)
"""Times that fit 64 bits of nanoseconds."""
_BACKLOG_S = 30.0
"""Data that is further behind the network's is a backlog, and its events run on a clock of their own.

Its shaking warns nobody. A warning is dated by the network's data, so it would go out as live while the
station's own alarm is late."""
_MOST_LEAD_S = 3.0
"""By how much a sound station's data can lead what the network last reported."""
_WRONG_CLOCK_S = 3600.0
"""Data so far ahead of the network's has a wrong clock."""
_MOST_REVIEWS_AHEAD_S = 10.0
"""How far an observation can make the reviews run ahead of the data clock."""
_DISTANT_LEAD_S, _DISTANT_CODA_S = 10.0, 240.0
"""A teleseism explains weak picks from this long before its median onset until this long after."""
_SAME_EVENT_S = 30.0
"""An event with a place and one without are the same if they begin within this time."""
_SWELL_MMI, _SWELL_S = 3.0, (2.0, 8.0)
"""A pick is no glitch if its station reaches a new peak, at least this high, so long after it."""
_RETRY_S, _LAST_RETRY_S = 0.45, 8.1
"""A strong pick in a coda is tried again at most this often, up to this age."""
_STRONGER = 1.2
"""A likelihood ratio also creeps up as its station's noise is learned, which is no reason for a search."""


def _is_worth_trying(pick: Pick, earlier_ratio: float) -> bool:
    """A search is costly, and a coda has many strong picks. Those are tried at intervals, while young."""
    if pick.likelihood_ratio < USEFUL_RATIO:
        return False
    if not pick.is_explained:
        return pick.is_near or pick.likelihood_ratio > earlier_ratio
    is_due = pick.tried_s + _RETRY_S <= pick.known_s <= pick.onset_s + _LAST_RETRY_S
    return pick.likelihood_ratio > _STRONGER * earlier_ratio or (pick.is_near and is_due)


class Associator:
    """Takes observations in any order and any number of times."""

    def __init__(self, settings: NetworkSettings, inventory: Inventory, sites: Sequence[Site]) -> None:
        self._context = Context(settings, Sites(sites), Roster(inventory))
        self._warner = Warner(self._context.roster, sites)
        self._has_inventory = len(inventory) > 0
        self._store, self._pool, self._commotion = PickStore(), Pool(), knocks.Commotion()
        self._earthquakes: list[Earthquake] = []
        self._coincidences: list[Coincidence] = []
        self._glitches_s: deque[float] = deque(maxlen=16)
        self._distant_s: deque[float] = deque(maxlen=16)
        self._clock_s: float | None = None
        self._front_s = 0.0
        self._merged_s = 0
        self._running_s = 0.0
        """Follows the data clock, but never goes back."""

    def warm_up(self) -> None:
        """Build the travel times now, so that the first earthquake does not wait for them."""
        if self._has_inventory:
            _ = self._context.times

    def reconfigure(
        self, settings: NetworkSettings, sites: Sequence[Site], inventory: Inventory | None = None
    ) -> None:
        if inventory is not None:
            self._context.roster.use_inventory(inventory)
            self._context.roster.refresh(round((self._clock_s or 0.0) * NS_PER_S))
            self._context.suspects.clear_all()
            self._has_inventory = len(inventory) > 0
        if tuple(sites) != self._context.sites.settings:
            self._warner.use_sites(sites)
        self._context.settings, self._context.sites = settings, Sites(sites)
        self.warm_up()

    def cover(self, coverage: Coverage) -> None:
        self._context.background.listen(*self._context.roster.cover(coverage), self._running_s)
        if self._clock_s is not None:
            self._context.roster.doubt_after(self._clock_s + _MOST_REVIEWS_AHEAD_S)
        self._front_s = self._context.roster.front_s()
        if coverage.noise_m_s2 is not None and (
            now_s := self._clock_s or coverage.until_ns.max(initial=0) / NS_PER_S
        ):
            self._context.suspects.check_noise(self._context.roster, now_s)

    def recall(self, event: Event) -> None:
        """Go on warning of an event that an earlier associator found."""
        self._warner.recall(event)

    def suspects(self) -> list[Suspect]:
        return self._context.suspects.listed()

    def advance(self, time_ns: int) -> list[Event | WarningMessage]:
        """Move the data clock."""
        events, now_s = self._advance(time_ns), time_ns / NS_PER_S
        return [*self._warner.hear_events(events, now_s), *self._warner.advance(now_s), *events]

    def feed(self, observation: Observation) -> list[Event | WarningMessage]:
        if isinstance(observation, Clear) or observation.test or observation.detected_at.year not in _YEARS:
            return []
        detected_s = observation.detected_at.timestamp()
        now_s = self._warning_time_s(detected_s)
        is_current = now_s - detected_s < _BACKLOG_S
        if isinstance(observation, GroundMotion):
            return self._feed_motion(observation, now_s, is_current)
        events = self._review_before(detected_s)
        pick, is_new = self._pick_of(observation)
        if pick is not None and not pick.is_blunt:
            events += self._associate(pick, is_new)
        warnings = self._warner.hear_events(events, now_s)
        if pick is not None and is_current:
            warnings += self._warner.hear_p_wave(pick, now_s)
        return [*warnings, *events]

    def _warning_time_s(self, detected_s: float) -> float:
        """Neither a late packet nor one station's wrong clock sets the warnings' time."""
        if self._clock_s is None:
            return detected_s
        if detected_s >= self._clock_s + _BACKLOG_S:
            return self._clock_s
        return max(self._clock_s, min(detected_s, max(self._clock_s, self._front_s) + _MOST_LEAD_S))

    def _feed_motion(
        self, motion: GroundMotion, now_s: float, is_current: bool
    ) -> list[Event | WarningMessage]:
        station = self._context.roster.named(motion.station, to_ns(motion.detected_at))
        if station is None or station.fault == "gain" or not math.isfinite(motion.mmi):
            return []
        time_s = motion.detected_at.timestamp()
        if knocks.explains(station, time_s, motion.pga_m_s2):
            self._context.intensities.add(station.index, time_s, UNFELT_MMI, is_clipped=False)
            return []
        if motion.mmi >= _SWELL_MMI:
            for pick in station.between(time_s - _SWELL_S[1], time_s - _SWELL_S[0]):
                if not pick.has_swelled and self._context.intensities.is_new_peak(pick, time_s, motion.mmi):
                    pick.has_swelled, pick.is_glitch = True, False
        self._context.intensities.add(station.index, time_s, motion.mmi, motion.clipped)
        warnings = self._warner.hear_shaking(station, motion, now_s) if is_current else []
        if station.blunt and isinstance(motion, Shaking) and (found := self._store.admit(station, time_s)):
            events = self._associate(found, is_new=True)
            return [*warnings, *self._warner.hear_events(events, now_s), *events]
        return [*warnings]

    def _advance(self, time_ns: int) -> list[Event]:
        time_s = time_ns / NS_PER_S
        if self._clock_s is not None:
            if self._clock_s - CLOCK_STEP_S < time_s <= self._clock_s:
                return []
            self._running_s += max(time_s - self._clock_s, 0.0)
        self._clock_s = time_s
        events = []
        for known in self._events():
            own_time_s = self._running_s - known.clock_offset_s
            events += known.run_until(own_time_s)
            if known.status != "active" and own_time_s > known.first_s + KEEP_S:
                self._remove(known)
        events += self._merge_twins()
        self._context.background.settle(self._running_s)
        self._store.forget(self._running_s)
        return sorted(events, key=lambda event: event.detected_at)

    def finish(self) -> list[Event]:
        """The data has ended, so every active event is final."""
        return [event for known in self._events() for event in known.close("final")]

    def _review_before(self, detected_s: float) -> list[Event]:
        """Reviews that fell due before an observation must not see it, whenever `advance` comes."""
        events = []
        if self._clock_s is not None and 0 < detected_s - self._clock_s < CLOCK_STEP_S:
            for known in self._events():
                if (
                    known.status == "active"
                    and detected_s - known.known_s < CLOCK_STEP_S
                    and self._is_live(known)
                ):
                    events += known.run_until(min(detected_s - 1e-3, self._clock_s + _MOST_REVIEWS_AHEAD_S))
        return events

    def _pick_of(self, observation: Amplitude | Trigger | Alarm) -> tuple[Pick | None, bool]:
        """The pick that the observation adds to, and whether it is new."""
        if isinstance(observation, Amplitude):
            return self._store.add_amplitude(observation), False
        is_timeless = isinstance(observation, Alarm) and observation.basis != "onset"
        if is_timeless or observation.onset.year not in _YEARS:
            return None, False
        station = self._context.roster.station(observation.channel, to_ns(observation.onset))
        return self._store.add_detection(observation, station, self._running_s) if station else (None, False)

    def _associate(self, pick: Pick, is_new: bool) -> list[Event]:
        context, earlier_ratio = self._context, pick.likelihood_ratio
        has_place = pick.station.place is not None
        can_locate = has_place and context.roster.placed_count >= context.settings.min_stations
        if pick.station.is_deaf and Grade.ALARM in pick.grade:
            context.suspects.note_hearing(pick.station)
        if is_new:
            context.background.note(pick)
            if not can_locate and not pick.gap_s:
                self._pool.add(pick)
        events = []
        if has_place:
            if self._commotion.note(pick):
                context.intensities.erase(pick)
                self._warner.hear_knock(pick, context.intensities)
            if pick.has_grown and pick.event_id is None:
                self._weigh(pick)
            elif pick.has_grown:
                pick.likelihood_ratio = max(pick.likelihood_ratio, context.background.likelihood_ratio(pick))
            events += self._update_earthquakes(pick, is_new)
        if not pick.is_free or pick.station.fault == "timing":
            return events
        is_simultaneous = any(abs(pick.onset_s - at_s) <= GLITCH_WIDTH_S for at_s in self._glitches_s)
        if is_simultaneous and not pick.has_swelled:
            pick.is_explained = pick.is_glitch = True
            return events
        if has_place and _is_worth_trying(pick, earlier_ratio):
            pick.tried_s = pick.known_s
            events += self._try_earthquake(pick)
        if not can_locate and pick.event_id is None and not pick.gap_s:
            events += self._try_coincidence(pick)
        return events

    def _merge_twins(self) -> list[Event]:
        if math.floor(self._running_s) == self._merged_s:
            return []
        self._merged_s = math.floor(self._running_s)
        active = [earthquake for earthquake in self._earthquakes if earthquake.status == "active"]
        return [event for one in active for other in active if one is not other for event in one.merge(other)]

    def _weigh(self, pick: Pick, without: Earthquake | None = None) -> None:
        coda_per_s = sum(one.picks_per_s(pick) for one in self._earthquakes if one is not without)
        follows_teleseism = any(
            -_DISTANT_LEAD_S < pick.onset_s - time_s < _DISTANT_CODA_S for time_s in self._distant_s
        )
        is_steep = (pick.signal_to_noise or 0.0) >= STEEP_RISE
        if follows_teleseism and not (pick.is_near or pick.seems_local or is_steep):
            coda_per_s += CERTAIN_PER_S
        pick.is_explained |= coda_per_s > 0
        if coda_per_s < CERTAIN_PER_S:
            coda_per_s += self._commotion.picks_per_s(pick, self._context.roster)
        pick.likelihood_ratio = 1 / (1 / self._context.background.likelihood_ratio(pick) + coda_per_s)

    def _update_earthquakes(self, pick: Pick, is_new: bool) -> list[Event]:
        active = [earthquake for earthquake in self._earthquakes if earthquake.status == "active"]
        changed, was_taken = [], pick.event_id is not None
        if is_new or (len(pick.peaks) == 1 and pick.has_grown and not was_taken):
            # A far pick has waited for its first amplitude.
            takers = (quake for quake in active if is_new or is_far(pick, quake.hypocentre))
            misfits = {quake: misfit for quake in takers if (misfit := quake.misfit(pick)) is not None}
            for earthquake in sorted(misfits, key=misfits.__getitem__)[:2]:
                if pick.event_id is None:
                    earthquake.offer(pick)
                    self._keep_time(earthquake, pick)
                    changed.append(earthquake)
            if misfits and pick.event_id is None:
                self._weigh(pick)
        if pick.peaks:
            changed += [earthquake for earthquake in active if earthquake.measure(pick)]
            if pick.is_outsized or (was_taken and pick.event_id is None):
                self._weigh(pick)
        return [event for earthquake in changed for event in earthquake.news()]

    def _try_earthquake(self, seed: Pick) -> list[Event]:
        by_size = sorted(self._earthquakes, key=lambda earthquake: -(earthquake.magnitude or 0.0))
        zone = next(filter(None, (earthquake.zone_for(seed) for earthquake in by_size)), None)
        found = nucleate(seed, self._context, zone, self._weigh)
        if isinstance(found, Alternative):
            self._note_alternative(found)
        if not isinstance(found, Nucleus):
            return []
        for known in self._earthquakes:
            if known.absorb(found):
                return known.news()
        # An event that began among stations without coordinates keeps its id when it gains a place.
        first = found.p_picks[0]
        begun = (
            c
            for c in self._coincidences
            if c.status == "active" and abs(c.first_s - first.onset_s) < _SAME_EVENT_S
        )
        if coincidence := next(begun, None):
            self._remove(coincidence)
        earthquake = Earthquake(
            coincidence.bulletin if coincidence else self._bulletin(first), found, self._context, self._weigh
        )
        retired = earthquake.follow(self._earthquakes)
        for known in self._earthquakes:
            for one, other in (known, earthquake), (earthquake, known):
                if one.is_large:
                    retired += one.merge(other)
        self._earthquakes.append(earthquake)
        if any(pick.is_near for pick in found.p_picks):
            self._distant_s.clear()
        return self._open(earthquake, seed) + retired

    def _try_coincidence(self, seed: Pick) -> list[Event]:
        located = (known for known in self._earthquakes if known.status != "cancelled")
        if any(-_SAME_EVENT_S < seed.onset_s - known.first_s < AFTERMATH_S for known in located):
            seed.is_explained = True
            return []
        context = self._context
        known = next((known for known in reversed(self._coincidences) if known.covers(seed)), None)
        found: list[Pick] | Alternative | None = known.offer(seed) if known else None
        if known and seed.event_id is not None:
            self._keep_time(known, seed)
            return known.news()
        if found is None and (known is None or Grade.ALARM in seed.grade):
            found = find_coincidence(seed, self._pool, known, context)
        if isinstance(found, Alternative):
            self._note_alternative(found)
        if not isinstance(found, list):
            return []
        self._coincidences.append(Coincidence(self._bulletin(found[0]), found, context))
        return self._open(self._coincidences[-1], seed)

    def _note_alternative(self, alternative: Alternative) -> None:
        if alternative.is_sure:
            time_s = median(pick.onset_s for pick in alternative.picks)
            if alternative.is_glitch:
                if any(abs(time_s - instant_s) < CURVING_S for instant_s in self._glitches_s):
                    return
                self._glitches_s.append(time_s)
            else:
                self._distant_s.append(time_s)
            for pick in alternative.picks:
                pick.is_explained = True
                pick.is_glitch |= alternative.is_glitch and abs(pick.onset_s - time_s) <= 2 * GLITCH_WIDTH_S

    def _bulletin(self, first: Pick) -> Bulletin:
        taken = {known.bulletin.id for known in self._events()}
        identifier = base = event_id(first)
        for number in range(2, len(taken) + 2):
            if identifier in taken:
                identifier = f"{base}-{number}"
        return Bulletin(identifier, self._context)

    def _open(self, known: Lifecycle, seed: Pick) -> list[Event]:
        self._keep_time(known, seed)
        events = known.news()
        if len(followed := self._events()) > MAX_EVENTS:
            oldest = min(followed, key=lambda one: (one.status == "active", one.first_s + one.clock_offset_s))
            events += oldest.close("final")
            self._remove(oldest)
        return events

    def _keep_time(self, known: Lifecycle, pick: Pick) -> None:
        """An event from a backlog, or from wrong clocks, gets as long to develop as a live one."""
        behind_s = math.inf if self._clock_s is None else self._clock_s - pick.known_s
        is_live = -_WRONG_CLOCK_S < behind_s < _BACKLOG_S
        known.clock_offset_s = self._running_s - (pick.known_s + behind_s if is_live else known.known_s)

    def _is_live(self, known: Lifecycle) -> bool:
        return self._clock_s is not None and abs(self._running_s - known.clock_offset_s - self._clock_s) < 1

    def _events(self) -> list[Lifecycle]:
        return [*self._earthquakes, *self._coincidences]

    def _remove(self, known: Lifecycle) -> None:
        self._earthquakes = [other for other in self._earthquakes if other is not known]
        self._coincidences = [other for other in self._coincidences if other is not known]
