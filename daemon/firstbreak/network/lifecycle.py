"""The life of one event: active, in as many versions as there is news, and then final or cancelled."""

import math
from collections.abc import Iterable

from firstbreak.messages import Arrival, Event
from firstbreak.network.bulletin import MAX_ARRIVALS, Bulletin, Origin, Status
from firstbreak.network.context import Context
from firstbreak.network.picks import Pick, Station, by_onset
from firstbreak.network.sites import to_datetime

_LONGEST_DELAY_S = 240.0
"""How much later than `final_after_s` an event may become final."""


class Lifecycle:
    def __init__(self, bulletin: Bulletin, picks: Iterable[Pick], context: Context) -> None:
        self.bulletin, self._context = bulletin, context
        self.members: dict[Station, Pick] = {}
        """For each station, its first arrival from this event."""
        for pick in picks:
            self.members.setdefault(pick.station, pick).event_id = bulletin.id
            pick.is_outsized = False
        self.first_s = min(pick.onset_s for pick in self.members.values())
        self.known_s = max(pick.known_s for pick in self.members.values())
        self.status: Status = "active"
        self.is_withdrawn = False
        """It is cancelled, and that has not been told, since a sounder event may yet take over its id."""
        self.clock_offset_s = 0.0
        """The associator's running clock less this event's time, which differ for a backlog."""
        self._next_tick_s = math.floor(self.known_s) + 1.0

    def news(self) -> list[Event]:
        if self.status != "active" or (self.bulletin.last is None and not self._is_worth_telling()):
            return []
        origin = self._origin()
        if self.bulletin.is_news(self.known_s, len(self.members), origin):
            return [self.bulletin.issue(self.status, self.known_s, self.members.values(), origin)]
        return []

    def run_until(self, time_s: float) -> list[Event]:
        """Reviews fall on whole seconds of data time, however often this is called."""
        events = []
        while (self.status == "active" or self.is_withdrawn) and self._next_tick_s <= time_s:
            now_s = self._next_tick_s
            self._next_tick_s += 1
            self.known_s = max(self.known_s, now_s)
            due_s = self.first_s + self._context.settings.final_after_s
            if self.is_withdrawn:
                events += [] if self._may_be_taken_over(now_s) else self.close("cancelled")
            elif not self._passes_review(now_s):
                events += self.close("cancelled")
            elif now_s >= due_s and now_s >= min(self._busy_until_s(), due_s + _LONGEST_DELAY_S):
                events += self.close("final")
            else:
                events += self.news()
        return events

    def close(self, status: Status, replaced_by: str | None = None) -> list[Event]:
        if self.is_withdrawn:
            self.is_withdrawn, status = False, "cancelled"
        elif self.status != "active":
            return []
        self.status = status
        if status == "cancelled":
            self._release()
        if self.bulletin.last is None:
            return []
        arrivals = self._arrivals() if status == "final" else []
        picks = self.members.values()
        return [self.bulletin.issue(status, self.known_s, picks, self._origin(), arrivals, replaced_by)]

    def _withdraw(self) -> None:
        self.status, self.is_withdrawn = "cancelled", True
        self._release()

    def _release(self) -> None:
        for pick in self.members.values():
            if pick.event_id == self.bulletin.id:
                pick.event_id = None

    def _origin(self) -> Origin | None:
        return None

    def _arrivals(self) -> list[Arrival]:
        return [
            Arrival(
                channel=pick.channel, trigger_id=pick.trigger_id, phase="P", time=to_datetime(pick.onset_s)
            )
            for pick in sorted(self.members.values(), key=by_onset)[:MAX_ARRIVALS]
        ]

    def _is_worth_telling(self) -> bool:
        return True

    def _busy_until_s(self) -> float:
        return -math.inf

    def _may_be_taken_over(self, now_s: float) -> bool:
        return False

    def _passes_review(self, now_s: float) -> bool:
        raise NotImplementedError
