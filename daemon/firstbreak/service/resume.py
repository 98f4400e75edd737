"""Carries on where an earlier run stopped.

The sources go back a little before that point, so that the detector is warm when it gets there. What
it makes of that lead-in, starting cold, is not news: the earlier run has judged the same data better.
"""

import logging
import time
from collections.abc import Container
from datetime import timedelta
from operator import attrgetter
from typing import Any

from pydantic import BaseModel

from firstbreak.basics.times import NS_PER_S, from_ns, to_ns
from firstbreak.delivery.history import History, JournalUnreadableError
from firstbreak.delivery.outbox import Outbox
from firstbreak.detection.alarm import Reason
from firstbreak.detection.evidence import Observation
from firstbreak.ingest.packet import station_of
from firstbreak.ingest.timeline import Track
from firstbreak.messages import Alarm, Clear, Event, Shaking, Trigger, channel_message_id
from firstbreak.service.alarm_spans import SAME_ONSET_NS, AlarmSpans
from firstbreak.settings import Settings
from firstbreak_kernels.unpack import EARLIEST_NS

log = logging.getLogger(__name__)

STATE_NAME = "checkpoint"
_STRAGGLE_S = 120  # how much earlier again a request may begin, for the sake of stations that lag
_ALARMS_RECALLED = 2000
_SHAKING_RECALLED = 20_000
# An alarm may still be waiting for its station's other channels, and an event for other stations.
_UNDECIDED_MS = 20_000
# A clear may have been sent long after, for an alarm whose end no run saw. What came between is news.
_LONGEST_SHOCK_NS = 120 * NS_PER_S


class Checkpoint(BaseModel):
    """Part of the journal's format."""

    positions: dict[str, Any] = {}
    decided_until_ms: dict[str, int] = {}
    associated_until_ms: int | None = None


class Resume:
    def __init__(self, history: History, outbox: Outbox, settings: Settings) -> None:
        self._history, self._outbox = history, outbox
        self._late_after_ns = settings.delivery.late_after_s * NS_PER_S
        # A server that begins too early is heard from `max_backlog_s` before the lead-in.
        seedlink = settings.seedlink
        self._reach_ns = (seedlink.lead_in_s + seedlink.max_backlog_s + _STRAGGLE_S) * NS_PER_S
        self.saved = Checkpoint()
        self._open_alarms: dict[str, Alarm] = {}
        self._shaking: dict[str, list[Shaking]] = {}
        self._held_back: set[str] = set()
        self._earlier_alarms = AlarmSpans(SAME_ONSET_NS, _LONGEST_SHOCK_NS)
        self.adopt_open_events()
        try:
            self.saved = Checkpoint.model_validate(history.state(STATE_NAME) or {})
            self._recall_alarms()
            for one in history.recent("shaking", _SHAKING_RECALLED) if self._open_alarms else ():
                if isinstance(one, Shaking):
                    self._shaking.setdefault(one.station, []).append(one)
        except (JournalUnreadableError, ValueError) as error:
            log.error("cannot resume, so reading begins with live data: %s", error)
        self._station_decided_ms = {station_of(name): ms for name, ms in self.saved.decided_until_ms.items()}

    def _recall_alarms(self) -> None:
        alarms = [one for one in self._history.recent("alarm", _ALARMS_RECALLED) if isinstance(one, Alarm)]
        clears = [one for one in self._history.recent("clear", _ALARMS_RECALLED) if isinstance(one, Clear)]
        ended = {clear.alarm_id for clear in clears}
        self._open_alarms = {one.id: one for one in alarms if one.id not in ended}
        in_order: list[Alarm | Clear] = [*sorted(alarms, key=attrgetter("onset")), *clears]
        for message in in_order:
            if not message.test:
                self._earlier_alarms.hear(message)

    def adopt_open_events(self) -> None:
        """No associator follows them now, so `finals` must end those that none takes up."""
        events = self._outbox.events.values()
        self._open_events: list[Event] = [one for one in events if one.status == "active" and not one.test]

    def is_news(self, observation: Observation) -> bool:
        if isinstance(observation, Clear):
            self._open_alarms.pop(observation.alarm_id, None)
            if observation.alarm_id in self._held_back:
                return False
        elif isinstance(observation, Trigger | Alarm) and not self._outbox.knows(observation.id):
            decided_ms = self.saved.decided_until_ms.get(observation.channel)
            if self._in_lead_in(to_ns(observation.detected_at), decided_ms) or self._is_same_shock(
                observation
            ):
                self._held_back.add(observation.id)
                return False
        elif isinstance(observation, Shaking):
            decided_ms = self._station_decided_ms.get(observation.station)
            if self._in_lead_in(to_ns(observation.detected_at), decided_ms):
                return self._outbox.knows(observation.id)
        return True  # the outbox stops a repeat, but the associator needs it again

    def is_real(self, event: Event) -> bool:
        """The tail of an old earthquake, seen without its beginning, can pass for a new one."""
        first = event.version == 1 and not self._outbox.knows(event.id)
        if first and self._in_lead_in(to_ns(event.detected_at), self.saved.associated_until_ms):
            self._held_back.add(event.id)
        return event.id not in self._held_back

    def _is_same_shock(self, found: Trigger | Alarm) -> bool:
        """As one that an earlier run alarmed for. A sharp onset is still of use for locating it."""
        is_pick = isinstance(found, Trigger) and found.basis == "onset"
        return not is_pick and self._is_late(to_ns(found.detected_at)) and self._earlier_alarms.cover(found)

    def _in_lead_in(self, time_ns: int, until_ms: int | None) -> bool:
        if until_ms is None or not self._is_late(time_ns):
            return False
        return 0 <= until_ms * 1_000_000 - time_ns < self._reach_ns

    def _is_late(self, time_ns: int) -> bool:
        """Only what is late can be held back, so no saved time, however wrong, can mute a live alarm."""
        return time.time_ns() - time_ns > self._late_after_ns

    @property
    def has_open_alarms(self) -> bool:
        return bool(self._open_alarms)

    def clears(self, quiet_at_ns: dict[str, int], heard: Container[str] | None = None) -> list[Clear]:
        """Ends the earlier run's alarms that this run has not seen begin.

        That is once their channels are quiet or, given the stations that are `heard`, if theirs is not.
        """
        clears = []
        for alarm in list(self._open_alarms.values()):
            decided_ms = self.saved.decided_until_ms.get(alarm.channel, 0) + _UNDECIDED_MS
            stopped_ns = max(decided_ms * 1_000_000, to_ns(alarm.detected_at))
            if heard is not None and station_of(alarm.channel) not in heard:
                clears.append(self._clear(alarm, stopped_ns, "no_data"))
            elif (time_ns := quiet_at_ns.get(alarm.channel, 0)) > stopped_ns:
                clears.append(self._clear(alarm, time_ns, "quiet"))
        return clears

    def _clear(self, alarm: Alarm, time_ns: int, reason: Reason) -> Clear:
        del self._open_alarms[alarm.id]
        during = [
            one for one in self._shaking.get(station_of(alarm.channel), ()) if one.detected_at > alarm.onset
        ]
        return Clear(
            id=channel_message_id("clear", alarm.channel, alarm.onset),
            test=alarm.test,
            channel=alarm.channel,
            alarm_id=alarm.id,
            detected_at=from_ns(time_ns),
            duration_s=round((time_ns - to_ns(alarm.onset)) / NS_PER_S, 3),
            peak_pga_m_s2=max([alarm.pga_m_s2 or 0.0, *(one.pga_m_s2 for one in during)]) or None,
            peak_mmi=max((one.mmi for one in during), default=None),
            reason=reason,
        )

    def finals(self, before_ns: int) -> list[Event]:
        """Ends the earlier run's events from before that time, unless this run has taken them up."""
        over = [event for event in self._open_events if to_ns(event.detected_at) < before_ns]
        self._open_events = [event for event in self._open_events if event not in over]
        untouched = (event for event in over if self._outbox.events.get(event.id) is event)
        return [event.model_copy(update={"status": "final"}) for event in untouched]

    def recent_detections(self) -> list[Trigger | Alarm]:
        """An associator has no data to read again, so it takes up what it had heard from its journal."""
        try:
            stored = [
                one for kind in ("trigger", "alarm") for one in self._history.recent(kind, _ALARMS_RECALLED)
            ]
        except JournalUnreadableError:
            return []
        heard = sorted(
            (one for one in stored if isinstance(one, Trigger | Alarm)), key=attrgetter("detected_at")
        )
        return [one for one in heard if heard[-1].detected_at - one.detected_at < timedelta(minutes=3)]

    def _decided_ms(self, track: Track) -> int:
        """Live data may have passed a backlog, so nothing counts as judged from the first gap on."""
        for first_ns, until_ns in track.missing_ns:
            if until_ns < track.next_ns - self._reach_ns:
                continue
            if first_ns != EARLIEST_NS:
                return first_ns // 1_000_000 - _UNDECIDED_MS
            saved_ms = self.saved.decided_until_ms.get(track.channel)
            if saved_ms is not None and (saved_ms + _UNDECIDED_MS) * 1_000_000 < until_ns:
                return saved_ms
        return track.next_ns // 1_000_000 - _UNDECIDED_MS

    def checkpoint(self, positions: dict[str, Any], tracks: dict[str, Track], clock_ns: int | None) -> object:
        decided_ms = {name: self._decided_ms(track) for name, track in tracks.items()}
        for channel, saved_ms in self.saved.decided_until_ms.items():
            # A run that stops inside its own lead-in must not forget how far the one before it came.
            if 0 <= (saved_ms - decided_ms.get(channel, saved_ms)) * 1_000_000 < self._reach_ns:
                decided_ms[channel] = saved_ms
        clock_ms = None if clock_ns is None else clock_ns // 1_000_000 - _UNDECIDED_MS
        if clock_ms is None:
            clock_ms = self.saved.associated_until_ms
        elif self._in_lead_in(clock_ms * 1_000_000, self.saved.associated_until_ms):
            # Nor may the next one begin a further lead-in before this one's.
            clock_ms, positions = self.saved.associated_until_ms, self.saved.positions
        return {"positions": positions, "decided_until_ms": decided_ms, "associated_until_ms": clock_ms}
