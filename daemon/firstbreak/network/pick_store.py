"""Gathers triggers, alarms and amplitudes into picks, in whatever order they come, and forgets old ones."""

import math
from bisect import insort
from collections import OrderedDict, deque
from operator import attrgetter

from firstbreak.detection.amplitude import Amplitude
from firstbreak.messages import Alarm, Trigger
from firstbreak.network import knocks
from firstbreak.network.picks import (
    FIRST_WAVE_S,
    KEEP_S,
    MAX_PICKS,
    SHARP_ONSET_S,
    STEEP_RISE,
    Grade,
    Peak,
    Pick,
    Station,
    between,
    by_onset,
    is_vertical,
)

_MAX_PICKS_OF_STATION = 500
_MAX_PEAKS_OF_PICK = _MAX_TRIGGERS_OF_PICK = 200
_MAX_ORPHANS = 1000
_FELT_M_S2 = 0.02
"""About the least that people notice."""
_NEAR_M_S2 = 0.003
"""More than any wave from beyond about 1,000 km: 1 cm of surface wave at 20 s is a third of it."""
_LOW_HZ = 2.0
"""The mantle leaves little above this frequency in a teleseism."""
_LEAST_SWINGS = 4.0
"""Two cycles. A sensor that settles after a power cut makes one swing, or two if it overshoots."""
_SHAKING_AWAITED_S = 8.0
"""Shaking that begins later than this after a gap is of another wave."""
_CLEAR_WOOD_ANDERSON, _CLEAR_LONG_PERIOD = 2.0, 4.0
"""Peak over the level before the onset. That level spans few long periods, so it is less sure."""
_STUCK_S, _OVER_STUCK = 90.0, 1000.0
"""For so long after a channel clips, no real coda is this many times weaker than the clipping level."""
SAME_ARRIVAL_S = 1.2
"""The channels of one station trigger on one wave within this time of each other."""

_by_end = attrgetter("end_s")


def _peak(amplitude: Amplitude, onset_s: float) -> Peak | None:
    """None if no ground could have moved so."""
    metres, acceleration = amplitude.displacement_m, amplitude.acceleration_m_s2
    if not (0 <= metres < 100 and 0 <= acceleration < 1000 and 0 < amplitude.window_s < 1000):
        return None
    before = amplitude.acceleration_before_m_s2
    return Peak(
        amplitude.channel,
        onset_s + amplitude.window_s,
        metres,
        acceleration,
        amplitude.clipped,
        _net(amplitude.wood_anderson_m, amplitude.wood_anderson_before_m, _CLEAR_WOOD_ANDERSON),
        _net(amplitude.long_period_m, amplitude.long_period_before_m, _CLEAR_LONG_PERIOD),
        acceleration / before if before and before > 0 else None,
        tuple((onset_s + from_s, onset_s + to_s) for from_s, to_s in amplitude.gaps_s),
        amplitude.latest_m_s2,
    )


def _is_off_the_rail(amplitude: Amplitude, pick: Pick) -> bool:
    """A sensor that was overdriven can stick for a while, and its release looks like a violent onset."""
    before = amplitude.acceleration_before_m_s2
    if before is None or amplitude.acceleration_m_s2 < _OVER_STUCK * before:
        return False
    lately = pick.station.between(pick.onset_s - _STUCK_S, pick.onset_s)
    # After a knock that clipped, the calm is real.
    return any(Grade.LASTING in one.grade and one.is_near for one in lately) and any(
        peak.clipped and peak.channel == amplitude.channel for one in lately for peak in one.peaks
    )


def _net(peak_m: float | None, before_m: float | None, clear: float) -> float | None:
    """Signal and noise add in power."""
    if peak_m is None or before_m is None:
        return None
    return math.sqrt(peak_m**2 - before_m**2) if 0 <= clear * before_m < peak_m < 100 else 0.0


def _list_of(pick: Pick) -> list[Pick]:
    return pick.station.blunt if pick.is_blunt else pick.station.picks


class PickStore:
    """Forgets in order of receipt and not of onset, so a backlog is associated like live data."""

    def __init__(self) -> None:
        self._by_trigger: dict[str, Pick] = {}
        self._received: deque[Pick] = deque()
        self._orphans: OrderedDict[tuple[str, float], Amplitude] = OrderedDict()

    def __len__(self) -> int:
        return len(self._received)

    def add_detection(self, detection: Trigger | Alarm, station: Station, now_s: float) -> tuple[Pick, bool]:
        """The pick that the detection belongs to, and whether it is new."""
        trigger_id = detection.trigger_id if isinstance(detection, Alarm) else detection.id
        onset_s, detected_s = detection.onset.timestamp(), detection.detected_at.timestamp()
        pick, is_new = self._by_trigger.get(trigger_id), False
        if pick is None:
            is_blunt = detection.basis != "onset"
            span_s = onset_s - SAME_ARRIVAL_S, onset_s + SAME_ARRIVAL_S
            if same := station.between(*span_s) or between(station.blunt if is_blunt else [], *span_s):
                pick = same[0]
            else:
                pick, is_new = Pick(station, onset_s, detected_s, now_s, is_blunt=is_blunt), True
                self._keep(pick)
            may_time = is_blunt == pick.is_blunt and not pick.gap_s
            if is_new or (may_time and onset_s < pick.onset_s):
                pick.onset_s, pick.channel, pick.trigger_id = onset_s, detection.channel, trigger_id
                pick.read_first_wave()
            emergence_s = max(detected_s - pick.onset_s - SHARP_ONSET_S, 0.0) * isinstance(detection, Trigger)
            if may_time:
                pick.emergence_s = emergence_s if is_new else min(pick.emergence_s, emergence_s)
            pick.is_on_vertical |= is_vertical(detection.channel)
            if len(pick.trigger_ids) < _MAX_TRIGGERS_OF_PICK:
                pick.trigger_ids.append(trigger_id)
                self._by_trigger[trigger_id] = pick
            for key in [key for key in self._orphans if key[0] == trigger_id]:
                self.add_amplitude(self._orphans.pop(key))
        pick.known_s, pick.has_grown = max(pick.known_s, detected_s), True
        if isinstance(detection, Alarm):
            pick.grade |= Grade.ALARM
            if (detection.pga_m_s2 or 0.0) >= _FELT_M_S2 and station.fault != "gain":
                pick.grade, pick.is_near = pick.grade | Grade.FELT, True
        return pick, is_new

    def add_amplitude(self, amplitude: Amplitude) -> Pick | None:
        """The pick that changed. An amplitude that overtook its trigger waits for it."""
        pick = self._by_trigger.get(amplitude.trigger_id)
        if pick is None:
            self._orphans[amplitude.trigger_id, amplitude.window_s] = amplitude
            if len(self._orphans) > _MAX_ORPHANS:
                self._orphans.popitem(last=False)
            return None
        if _is_off_the_rail(amplitude, pick):
            pick.is_after_clipping = True
            return pick
        peak = _peak(amplitude, pick.onset_s)
        if peak is None or peak in pick.peaks or len(pick.peaks) >= _MAX_PEAKS_OF_PICK:
            return None
        pick.has_grown = all(peak.acceleration_m_s2 > one.acceleration_m_s2 for one in pick.peaks) or all(
            peak.displacement_m > one.displacement_m for one in pick.peaks
        )
        insort(pick.peaks, peak, key=_by_end)
        pick.gaps_s += peak.gaps_s
        pick.swings = max(pick.swings, amplitude.swings or 0.0)
        if peak.end_s <= pick.onset_s + FIRST_WAVE_S:
            pick.read_first_wave()
        knocks.judge(pick, peak)
        pick.known_s = max(pick.known_s, amplitude.detected_at.timestamp())
        if peak.displacement_m > 0 and Grade.DISPLACED not in pick.grade:
            pick.grade |= Grade.DISPLACED
        if pick.station.fault != "gain":
            if peak.acceleration_m_s2 >= _FELT_M_S2 and Grade.FELT not in pick.grade:
                pick.grade |= Grade.FELT
            # A station whose alarm is on waits some seconds before another, and then for far more shaking.
            is_new_shock = amplitude.is_alarming and pick.vertical_rise >= STEEP_RISE
            if is_new_shock and Grade.FELT in pick.grade and Grade.ALARM not in pick.grade:
                pick.grade, pick.has_grown = pick.grade | Grade.ALARM, True
            pick.is_near |= peak.acceleration_m_s2 >= _NEAR_M_S2
        is_low = peak.acceleration_m_s2 < peak.displacement_m * (2 * math.pi * _LOW_HZ) ** 2
        pick.is_low_frequency = is_low and not pick.is_near
        return pick

    def admit(self, station: Station, shaking_s: float) -> Pick | None:
        """A gap hid an onset, if the station's lasting shaking follows it."""
        for pick in between(station.blunt, shaking_s - _SHAKING_AWAITED_S, shaking_s):
            if (
                pick.swings >= _LEAST_SWINGS
                and pick.gaps_s
                and (from_s := min(pick.gaps_s)[0]) < pick.onset_s
            ):
                station.blunt.remove(pick)
                insort(station.picks, pick, key=by_onset)
                pick.gap_s = pick.emergence_s = pick.onset_s - from_s
                pick.is_blunt, pick.has_swelled, pick.has_grown = False, True, True
                pick.known_s, pick.grade = max(pick.known_s, shaking_s), pick.grade | Grade.ALARM
                return pick
        return None

    def forget(self, now_s: float) -> None:
        while self._received and self._received[0].received_s < now_s - KEEP_S:
            self._drop(self._received.popleft())

    def _keep(self, pick: Pick) -> None:
        if len(own := _list_of(pick)) >= _MAX_PICKS_OF_STATION:
            self._drop(min(own, key=attrgetter("received_s")))
        if len(self._received) >= MAX_PICKS:
            self._drop(self._received.popleft())
        insort(own, pick, key=by_onset)
        self._received.append(pick)

    def _drop(self, pick: Pick) -> None:
        if pick.trigger_ids:
            _list_of(pick).remove(pick)
        while pick.trigger_ids:
            del self._by_trigger[pick.trigger_ids.pop()]
