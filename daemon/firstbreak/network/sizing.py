"""Which of the stations' peaks belong to an earthquake, and the size that they give it over time.

A station's peaks count from its P wave until the S waves and the rupture are over. They stop sooner if a
later earthquake reaches it, and a pick that dwarfs the earthquake is left for the one that it may start.
"""

import math
from collections.abc import Callable, Sequence
from statistics import median_low
from typing import NamedTuple

from firstbreak.network import coda, engulfed, holding, knocks, low_gain, magnitude, twins
from firstbreak.network.context import Context
from firstbreak.network.footprint import Footprint
from firstbreak.network.geometry import distance_km
from firstbreak.network.hypocentre import VAGUE_KM, Hypocentre
from firstbreak.network.picks import OUTSIZED, Peak, Pick, Station, between, is_vertical
from firstbreak.network.station_magnitude import Reading, read_station
from firstbreak.network.traveltimes import LG_KM_S

_SIZING_STATIONS, _EVERY_STATION_UNTIL = 24, 10
_SHARE_CUT_SHORT = 0.2
"""With more than this of them, further stations are asked."""
_WINDOW_GROWTH = 0.4
"""Each window of an amplitude is up to this much longer than the last, so one that ends late is allowed."""
_LEAST_STEP = 0.1
_LATE_S = 3.0
"""Stations' packets differ by less than this in their delay, unless a link lags or its records are long."""
_SHARE_MISSED = 0.4
"""Of the time from S until the waves are over. With more, it may well have missed their peak."""
_EARLIER_S = 1.0
_USUAL_FIRST_KM = 30.0
"""From a hypocentre to its first station, in a dense network. In a sparse one it is the stations' spacing."""
_SURE_PICKS, _SURE_SPREAD_S = 8, 2.0
"""So many P picks, spread over so long, fix the place whatever any one of them says."""
_SURE_S_PICKS, _S_AWAITED_S = 2, 8.0
"""So do the S-P times of so many stations. With fewer, the S waves get this long to correct the place."""
_FEW_READINGS, _AT_ODDS = 3, 2.5
"""With so few stations, a first one that reads this many magnitude units less holds the size back."""
_BETA = math.log(10)
"""Gutenberg and Richter: small earthquakes are likelier, so doubt lowers the best guess by β σ²."""
_SURE_P_IN_CODA = 20.0
"""A coda hides P waves, so an onset with less signal-to-noise ratio than this may well be S."""
_VERTICAL_AWAITED_S = 1.1
"""The first two windows of an amplitude. After them, the vertical may have no sensitivity."""
_RESUMING_S = 1.0
"""A channel that shakes as its data comes back triggers within this time, if at all."""
_SETTLED_S = 30.0
"""So long after P, a size can be revised without changing what is made of a main shock's first picks."""
_NEAR_FIELD_SHARE = 0.2
"""Beside a fault the waves come from all along it, as if from this share of its length away."""


class _Doubt(NamedTuple):
    """One station with wrong coordinates or a wrong clock can push a source with few picks far away.

    That swells every station's magnitude, and worse, has their S waves read as P. So the source is sized
    as if it were nearer, and only what would be P from there too is read as P.
    """

    kilometres: float
    until_s: float
    """From then on the place has met the test of S, and its own distances are used."""


class _Sample(NamedTuple):
    readings: dict[Pick, Reading]
    unread: int
    """The stations that have a sensitivity and nothing to say yet."""
    next_to_read: float
    """The place among the members of the next one that would be read."""


def _awaits_vertical(member: Pick, peaks: Sequence[Peak]) -> bool:
    """A horizontal feels a fraction of the P wave, and its first amplitude may come a packet sooner."""
    return member.is_on_vertical and all(
        not is_vertical(peak.channel) and peak.end_s <= member.onset_s + _VERTICAL_AWAITED_S for peak in peaks
    )


def _past_gaps(time_s: float, picks: Sequence[Pick]) -> float:
    """If a gap hid the end of an earthquake's waves, what follows it is the best sign of their size."""
    for from_s, to_s in sorted(gap for pick in picks for gap in pick.gaps_s):
        if from_s < time_s:
            time_s = max(time_s, to_s + _RESUMING_S)
    return time_s


class Sizing:
    def __init__(self, hypocentre: Hypocentre, context: Context, cut_s: Callable[[Pick], float]) -> None:
        """`cut_s` says when a later earthquake reaches a pick's station."""
        self._hypocentre, self._context, self._cut_s = hypocentre, context, cut_s
        self.size: magnitude.Size | None = None
        self._pooled: magnitude.Size | None = None
        self.footprint = Footprint()
        self.is_in_coda = False
        self.grew_s = self._now_s = -math.inf
        self._history: list[tuple[float, float]] = []
        self.readings: dict[Station, Reading] = {}
        self._next_to_read: float = 0
        self._engulfed: dict[Pick, Reading] = {}

    @property
    def measured(self) -> float | None:
        """The magnitude before the footprint's ceiling."""
        return self._pooled and self._pooled.magnitude

    def wants(self, station: Station) -> bool:
        return station in self.readings or len(self._hypocentre.members) > self._next_to_read

    def forget(self, station: Station | None = None) -> None:
        """The station, or else every station, must be read again."""
        if station is None:
            self.readings.clear()
        else:
            self.readings.pop(station, None)

    def review(self) -> None:
        """Take in what no member's amplitude tells: that data has stopped, or the peaks of other stations."""
        for station, reading in list(self.readings.items()):
            if not reading.is_cut_short and self._was_cut_off(station):
                del self.readings[station]
        stand_ins = engulfed.stand_ins(self._hypocentre, self.measured, _SIZING_STATIONS)
        self._engulfed = {pick: one for pick in stand_ins if (one := self._read(pick)).has_say}

    def update(self, now_s: float, news_s: float = math.inf) -> None:
        """`news_s` is the data time of what has just been learned, if that came late."""
        self._now_s = now_s
        members = list(self._hypocentre.members.values())
        readings, unread, self._next_to_read = self._sample(members)
        cut_short = sum(one.is_cut_short for one in readings.values())
        if len(members) > _EVERY_STATION_UNTIL and cut_short > _SHARE_CUT_SHORT * len(readings):
            # The first stations that record it all lie where the sample has grown thin.
            on_scale = self._context.intensities.on_scale(members, now_s)
            whole = [member for member in on_scale if not self._was_cut_off(member.station)]
            more = self._sample(whole)
            readings |= more.readings
            self._next_to_read = min(self._next_to_read, more.next_to_read + len(members) - len(whole))
        for pick, reading in self._engulfed.items():
            if pick.station not in self._hypocentre.members:
                readings[pick] = reading
        if odd := low_gain.outvoted(readings):
            del readings[odd]
        size = self._pooled = self._pool(list(readings.values()), unread)
        if size is None:
            self.size = None
            return
        self.size = size = self._allow_for_place(size)
        # A late station's S wave must be held against the size that its own P wave has just shown.
        news_s = news_s if news_s < now_s - _LATE_S else now_s
        if (known := self.before(news_s)) is None or abs(size.magnitude - known) >= _LEAST_STEP:
            if self._history and size.magnitude > max(earlier for _, earlier in self._history):
                self.grew_s = now_s
            self._history.append((news_s, size.magnitude))

    def before(self, time_s: float) -> float | None:
        """The magnitude before a later arrival could have swollen it."""
        earlier = (size for known_s, size in reversed(self._history) if known_s <= time_s)
        return next(earlier, self._history[0][1] if self._history else None)

    def reading(self, member: Pick) -> Reading:
        if member.station not in self.readings:
            self.readings[member.station] = self._read(member)
        return self.readings[member.station]

    def is_outsized(self, pick: Pick) -> bool:
        """Is a P pick far stronger than the earlier stations' were?"""
        earlier = (
            other
            for other in self._hypocentre.p_picks[:_EVERY_STATION_UNTIL]
            if other.onset_s < pick.onset_s - _EARLIER_S and not other.gap_s
        )
        at_source = self._hypocentre.at_source
        levels = sorted(filter(None, map(at_source, earlier)))
        return len(levels) >= 2 and at_source(pick) > OUTSIZED * levels[len(levels) // 2]

    def _sample(self, members: Sequence[Pick]) -> _Sample:
        readings: dict[Pick, Reading] = {}
        index = unread = 0
        while index < len(members) and len(readings) < _SIZING_STATIONS:
            member = members[index]
            if member.station.fault is None and not member.is_outsized:
                if (reading := self.reading(member)).has_say:
                    readings[member] = reading
                else:
                    unread += member.station.is_calibrated
            # A dense network is sampled ever more thinly, as the nearest stations see the least P wave.
            index += 1 if len(readings) < _EVERY_STATION_UNTIL else index // 3
        return _Sample(readings, unread, index if len(readings) < _SIZING_STATIONS else math.inf)

    def _pool(self, readings: Sequence[Reading], unread: int) -> magnitude.Size | None:
        """One station gives a size only if there is no other to ask."""
        size = magnitude.estimate(readings)
        if size and self._is_at_odds(size, readings[0]):
            return None
        held = self._pooled and holding.unrefuted(self._pooled, readings)
        if size is None or (size.station_count == 1 and unread):
            return held
        return holding.no_less_than(size, held) if held else size

    def _is_at_odds(self, size: magnitude.Size, first: Reading) -> bool:
        """A stray pick that came first puts the source far away, where the true picks make it large."""
        return (
            size.station_count <= _FEW_READINGS
            and first.p_wave is not None
            and first.p_wave.magnitude < size.magnitude - _AT_ODDS
            and self._now_s < self._doubt().until_s
        )

    def _allow_for_place(self, size: magnitude.Size) -> magnitude.Size:
        solution, first = self._hypocentre.solution, self._hypocentre.p_picks[0].station
        assert first.place is not None
        range_km = math.hypot(distance_km(solution.centre.place, first.place), solution.centre.depth_km)
        from_place = 0.5 * math.log10(1 + min(solution.uncertainty_km, 2 * VAGUE_KM) / (range_km + 10))
        return size._replace(
            magnitude=self.footprint.corrected(size.magnitude - _BETA * from_place**2),
            uncertainty=math.hypot(size.uncertainty, from_place),
        )

    def _doubt(self) -> _Doubt:
        hypocentre = self._hypocentre
        p_picks, source = hypocentre.p_picks, hypocentre.solution.centre
        if len(p_picks) >= _SURE_PICKS and p_picks[-2].onset_s - p_picks[1].onset_s >= _SURE_SPREAD_S:
            return _Doubt(0.0, -math.inf)
        _, s_s, kilometres = min(
            source.arrivals(pick.station, self._context.times) for pick in p_picks[:_SURE_PICKS]
        )
        timed = {pick.station for pick in p_picks} & {pick.station for pick in hypocentre.s_picks}
        spacing_km = median_low(self._context.roster.spacing_km(pick.station) for pick in p_picks[:3])
        return _Doubt(
            max(math.hypot(kilometres, source.depth_km) - max(_USUAL_FIRST_KM, spacing_km), 0.0),
            s_s if len(timed) >= _SURE_S_PICKS else s_s + _S_AWAITED_S,
        )

    def _s_onset_s(self, member: Pick, later: Sequence[Pick]) -> float:
        """A vague place cannot say when S is due. Read as P, that makes a moderate earthquake a great one."""
        hypocentre = self._hypocentre
        is_vague = hypocentre.solution.uncertainty_km > VAGUE_KM
        for pick in later:
            may_be_s = pick in hypocentre.s_picks or (is_vague and not pick.is_too_sudden_for_s)
            if may_be_s and pick is not member and not pick.gap_s:
                return pick.onset_s
        return math.inf

    def _was_cut_off(self, station: Station) -> bool:
        """A great earthquake cuts the power and the links of the stations that it reaches first."""
        roster = self._context.roster
        if not roster.missed_s(station, self._hypocentre.first_s, math.inf, self._now_s):
            return False
        due = self._hypocentre.due(station)
        end_s = coda.s_end_s(self._hypocentre.solution.centre, due, self.measured)
        return roster.missed_s(station, due.s_s, end_s, self._now_s) > _SHARE_MISSED * (end_s - due.s_s)

    def _read(self, member: Pick) -> Reading:
        station, source = member.station, self._hypocentre.solution.centre
        assert station.place is not None
        due, size = self._hypocentre.due(station), self.measured
        p_s = due.p_s if member.gap_s or member in self._hypocentre.s_picks else member.onset_s
        lasts_s = twins.same_rupture_s(size)
        last_onset_s = max(coda.s_end_s(source, due, size) + lasts_s, member.onset_s + 0.01)
        later = station.with_blunt(member.onset_s, member.onset_s + coda.CODA_S)
        last_onset_s = _past_gaps(last_onset_s, later)
        end_s = min(last_onset_s + _WINDOW_GROWTH * (last_onset_s - member.onset_s), self._cut_s(member))
        peaks, is_dwarfed = engulfed.risen_peaks(member, p_s, size), False
        for pick in between(later, member.onset_s, last_onset_s):
            is_own = (
                pick.onset_s <= p_s + twins.SAME_ORIGIN_S + lasts_s
                or abs(pick.onset_s - due.s_s) <= due.s_slack_s
            )
            earlier = self.before(pick.onset_s)
            if pick is not member and earlier and coda.dwarfs(pick, source, due, earlier):
                is_dwarfed = True
                if not is_own:
                    end_s = min(end_s, pick.onset_s)
                is_unjudged = not pick.has_died_away and not knocks.has_outlived(pick)
                if is_unjudged and pick.onset_s > self._history[0][0]:
                    continue  # it may yet prove a knock, or start an earthquake of its own
            peaks += knocks.beyond(pick) if self._hypocentre.is_knock(pick) else pick.peaks
        peaks = sorted((peak for peak in peaks if peak.end_s <= end_s), key=lambda peak: peak.end_s)
        if _awaits_vertical(member, peaks):
            return Reading()
        own_p_s, own_s_s, kilometres = source.arrivals(station, self._context.times)
        s_s = max(own_s_s, source.origin_s + kilometres / LG_KM_S)
        doubt = self._doubt()
        if self._now_s >= doubt.until_s:  # before that, far places that S will rule out swell the median
            kilometres = self._hypocentre.solution.range_km(station.place)
        if (lines := self.footprint.lines) and peaks and peaks[-1].end_s > s_s:
            near_km = _NEAR_FIELD_SHARE * float((lines.ahead_km + lines.behind_km).mean())
            kilometres = math.hypot(float(lines.distances_km(station.place[None]).mean()), near_km)
        nearer = max(1 - doubt.kilometres / max(math.hypot(kilometres, source.depth_km), 1.0), 0.0)
        share = nearer if self._now_s < doubt.until_s else 1.0
        is_faint = self.is_in_coda and (member.signal_to_noise or math.inf) < _SURE_P_IN_CODA
        is_p = not is_faint and not member.is_s_like and not member.gap_s
        p_lasts_s = min(nearer * (own_s_s - own_p_s), self._s_onset_s(member, later) - member.onset_s)
        reading = read_station(
            peaks,
            p_s,
            p_s + s_s - own_p_s,
            share * kilometres,
            share * source.depth_km,
            p_lasts_s=p_lasts_s if is_p else 0.0,
            was_cut_off=self._was_cut_off(station),
            is_undisturbed=not self.is_in_coda and self._now_s > p_s + _SETTLED_S,
        )
        # A dwarfing pick that is on time may yet start an earthquake of its own.
        return reading._replace(at_least=None) if is_dwarfed else reading
