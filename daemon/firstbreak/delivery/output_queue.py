"""What one output is still owed, most urgent first.

Messages wait in lanes, and a lane is first in, first out. Live messages go before tests, and tests before
late ones. Among the first two, warnings go before events, events before alarms, and alarms before the rest.
A `clear` shares the alarms' lane, so that the next alarm cannot overtake it. It never passes its own
alarm, and turns late only if that did: a siren that was started must be stopped.

Warnings are renewed each second, so those of many sites can fill a slow link for minutes. After a long run
of them, therefore, one other live message has a turn.

A newer version takes the place of one that still waits. It keeps that place, so that with a slow output
every site has its turn. A message that has failed moves to a lane for retries, and only such lanes pause:
a new message is always tried at once.

Past its limit the queue forgets its least urgent messages, and reads them back from the journal when it
has room.
"""

import asyncio
import logging
import math
import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

from firstbreak.basics.times import NS_PER_S
from firstbreak.delivery.entry import FOR_EVER_NS, Entry, Subject, subject_of
from firstbreak.delivery.filters import Recent
from firstbreak.delivery.history import History, JournalUnreadableError
from firstbreak.delivery.journal import Journal
from firstbreak.delivery.settings import DeliverySettings
from firstbreak.messages import Alarm, Clear

log = logging.getLogger(__name__)

Outcome = Literal["delivered", "refused", "dropped", "failed"]

RESTAMP_AFTER_NS = NS_PER_S // 4
FIRST_RETRY_S, LAST_LIVE_RETRY_S, LAST_RETRY_S = 0.5, 2.0, 10.0
BROKER_BEHIND_S = 2.0
"""A broker takes a burst at once, so its subscribers get every version that has not waited this long."""
REMEMBERED_SUBJECTS = 5000
"""The 1,000 sites that the settings allow, real and in a drill, and a long sequence of events."""
REFILL_AT_ONCE = 1000
WARNINGS_IN_A_ROW = 20
"""So other messages delay a warning by a twentieth at most, and not at all with up to this many sites."""

_LIVE, _TEST, _LATE = range(3)
_WARNING, _EVENT, _ALARM, _OTHER = range(4)
_RANKS = {"warning": _WARNING, "event": _EVENT, "alarm": _ALARM, "clear": _ALARM, "health": _ALARM}
_SIDE_BY_SIDE = {_WARNING: 4, _EVENT: 2}
"""How many different sites and events a slow output may be sent at a time. Other lanes send one."""
HANGS_AFTER_S = 2.0
MOST_HANGING_ALARMS = 3
"""So many attempts that hang give up their turn, and with it their order, to the live alarms behind them."""


class Lane(NamedTuple):
    """Sorts by urgency."""

    tier: int
    rank: int
    retry: bool = False


_WARNING_LANE, _ALARM_LANE, _LATE_LANE = Lane(_LIVE, _WARNING), Lane(_LIVE, _ALARM), Lane(_LATE, _OTHER)
_BEHIND_WARNINGS = [Lane(_LIVE, rank) for rank in (_EVENT, _ALARM, _OTHER)]
_LATE_LANES = {_LATE_LANE, _LATE_LANE._replace(retry=True)}


@dataclass(slots=True, eq=False)
class _Item:
    entry: Entry
    lane: Lane
    subject: Subject | None
    queued_s: float
    taken_s: float = 0.0


class OutputQueue:
    def __init__(self, name: str, journal: Journal, settings: DeliverySettings) -> None:
        self.name = name
        self.error: str | None = None
        """Why the last attempt failed, if it did."""
        self.delivered = self.refused = self.overflowed = self.dropped = 0
        self.takes_late = True
        """Otherwise a message that turns late while it waits is dropped."""
        self.watchers: list[Callable[[Entry, Outcome], None]] = []
        """Called with the outcome of each attempt, and for each message that is dropped."""
        self._journal, self._settings = journal, settings
        self._is_broker = name == "mqtt"
        self._lanes: defaultdict[Lane, OrderedDict[_Item, None]] = defaultdict(OrderedDict)
        self._waiting: dict[str, _Item] = {}
        self._taken: dict[str, _Item] = {}
        self._newest: OrderedDict[Subject, str] = OrderedDict()
        """The key of each subject's newest message."""
        self._from_journal: set[Subject] = set()
        """The subjects whose newest message so far is one of an earlier run."""
        self._turned_late: Recent[str, None] = Recent()
        """Alarms that did so while they waited."""
        self._pause_s: dict[Lane, float] = {}
        self._retry_at_s: dict[Lane, float] = {}
        self._takers: deque[asyncio.Future[None]] = deque()
        self._overtaken = 0
        """How many warnings in a row have gone ahead of another live message."""
        self._more_in_journal = True
        self._settled_meanwhile: set[str] | None = None

    def __len__(self) -> int:
        return len(self._waiting) + len(self._taken)

    @property
    def has_waiting(self) -> bool:
        """Whether any message has yet to be taken."""
        return bool(self._waiting)

    @property
    def retrying(self) -> bool:
        """Whether a message that has failed waits for another attempt."""
        return any(items for lane, items in self._lanes.items() if lane.retry)

    def put(self, entry: Entry) -> None:
        item = self._item(entry)
        if item.subject is not None:
            self._from_journal.discard(item.subject)
        if isinstance(entry.message, Alarm):
            self._bring_forward(entry.message.trigger_id, item.lane)
        self._enter(item)
        if len(self) > self._settings.queue_limit and self._waiting:
            least_urgent = max(lane for lane, items in self._lanes.items() if items)
            forgotten = self._remove(next(iter(self._lanes[least_urgent]))).entry
            self.overflowed += forgotten.journaled
            self._more_in_journal |= forgotten.journaled
        self._wake_one()

    async def take(self, *, by_lane: bool = False) -> Entry:
        """The next message, stamped as of now. Follow it with `settle`, `fail` or `put_back`.

        With `by_lane`, a lane gives no more while its last message is unsettled, which keeps its order.
        """
        loop = asyncio.get_running_loop()
        while (item := self._next(by_lane)) is None:
            self._takers.append(taker := loop.create_future())
            now_s = time.monotonic()
            hangs_at_s = [one.taken_s + HANGS_AFTER_S for one in self._taken.values()] if by_lane else []
            pauses_s = [at_s - now_s for at_s in (*self._retry_at_s.values(), *hangs_at_s) if at_s > now_s]
            timer = loop.call_later(min(pauses_s), self._wake_one) if pauses_s else None
            try:
                await taker
            except asyncio.CancelledError:
                with suppress(ValueError):
                    self._takers.remove(taker)
                raise
            finally:
                if timer is not None:
                    timer.cancel()
        self._taken[item.entry.key], item.taken_s = item, time.monotonic()
        overtakes = item.lane == _WARNING_LANE and any(map(self._lanes.get, _BEHIND_WARNINGS))
        self._overtaken = self._overtaken + 1 if overtakes else 0
        return item.entry

    def lane_of(self, entry: Entry) -> Lane:
        """Of a message that is taken."""
        return self._taken[entry.key].lane

    def settle(self, entry: Entry, *, refused: bool = False) -> None:
        lane = self._taken.pop(entry.key).lane
        if lane.retry:
            self._pause_s.pop(lane, None)
            self._retry_at_s.pop(lane, None)
        if entry.journaled:
            self._journal.settle(entry.key, self.name, "refused" if refused else "delivered")
            self.refused += refused
            self.delivered += not refused
        self._report(entry, "refused" if refused else "delivered")
        if self._waiting:
            self._wake_one()

    def fail(self, entry: Entry) -> None:
        """Try it again later, behind the others that have failed."""
        item = self._taken.pop(entry.key)
        was_retry, item.lane = item.lane.retry, item.lane._replace(retry=True)
        if was_retry or not self._lanes[item.lane]:
            longest_s = LAST_RETRY_S if item.lane.tier == _LATE else LAST_LIVE_RETRY_S
            pause_s = 2 * self._pause_s.get(item.lane, 0.0) if was_retry else 0.0
            self._pause_s[item.lane] = min(max(pause_s, FIRST_RETRY_S), longest_s)
            self._retry_at_s[item.lane] = time.monotonic() + self._pause_s[item.lane]
        self._report(entry, "failed")
        if self._is_superseded(item):
            self._drop(entry)
        else:
            self._append(item)
        self._wake_one()

    def put_back(self) -> None:
        """Return all that was taken and not settled, in its order."""
        while self._taken:
            self._append(self._taken.popitem()[1], first=True)

    async def refill(self) -> None:
        """Fetch what an earlier run left undelivered, or what did not fit."""
        if not self._more_in_journal or len(self._waiting) > self._settings.queue_limit // 2:
            return
        if self._journal.error is not None:
            return
        self._more_in_journal, self._settled_meanwhile = False, set()
        limit = min(self._settings.queue_limit // 2, REFILL_AT_ONCE)
        try:
            if not await asyncio.to_thread(self._journal.wait_written, 1.0):
                self._more_in_journal = True
                return
            known = len(self)
            messages = await asyncio.to_thread(History(self._journal.path).pending, self.name, limit + known)
            present = {*self._waiting, *self._taken, *self._settled_meanwhile}
        except JournalUnreadableError as error:
            log.error("%s; what %s was owed is lost", error, self.name)
            return
        finally:
            self._settled_meanwhile = None
        self._more_in_journal |= len(messages) == limit + known
        entries = [entry for entry in map(Entry.of, messages) if entry.key not in present]
        self._more_in_journal |= len(entries) > limit
        self._recover(entries[:limit])

    def _recover(self, entries: list[Entry]) -> None:
        """They are older than what waits, so they go in front."""
        items = [self._item(entry, queued_s=-math.inf) for entry in entries]
        for item in items:
            if item.subject and (item.subject not in self._newest or item.subject in self._from_journal):
                self._from_journal.add(item.subject)
                self._note_newest(item.subject, item.entry.key)
        for item in reversed(items):
            if self._is_superseded(item):
                self._drop(item.entry)
            else:
                self._append(item, first=True)
                self._wake_one()

    def _item(self, entry: Entry, queued_s: float | None = None) -> _Item:
        message = entry.message
        lane = Lane(_TEST if message.test else _LIVE, _RANKS.get(message.type, _OTHER))
        queued_s = time.monotonic() if queued_s is None else queued_s
        return _Item(entry, _LATE_LANE if message.late else lane, subject_of(message), queued_s)

    def _enter(self, item: _Item) -> None:
        older = None
        if item.subject is not None:
            older = self._waiting.get(self._newest.get(item.subject, ""))
            self._note_newest(item.subject, item.entry.key)
        if older is None or (older.lane == item.lane and not self._is_superseded(older)):
            self._append(item)
        elif older.lane == item.lane:
            replaced = self._waiting.pop(older.entry.key).entry
            older.entry, self._waiting[item.entry.key] = item.entry, older
            self._drop(replaced)
        else:
            self._drop(self._remove(older).entry)
            self._append(item)

    def _bring_forward(self, key: str, lane: Lane) -> None:
        """An alarm names its trigger, so the trigger goes along, in front of it."""
        if (item := self._waiting.get(key)) is not None and item.lane == lane._replace(rank=_OTHER) != lane:
            self._remove(item).lane = lane
            self._append(item)

    def _note_newest(self, subject: Subject, key: str) -> None:
        self._newest[subject] = key
        self._newest.move_to_end(subject)
        if len(self._newest) > REMEMBERED_SUBJECTS:
            self._from_journal.discard(self._newest.popitem(last=False)[0])

    def _is_superseded(self, item: _Item) -> bool:
        if item.subject is None or self._newest.get(item.subject, item.entry.key) == item.entry.key:
            return False
        return not self._is_broker or time.monotonic() - item.queued_s > BROKER_BEHIND_S

    def _append(self, item: _Item, *, first: bool = False) -> None:
        if item.entry.key in self._waiting:  # only what is not journaled can come twice
            self._remove(self._waiting[item.entry.key])
        self._waiting[item.entry.key] = item
        self._lanes[item.lane][item] = None
        if first:
            self._lanes[item.lane].move_to_end(item, last=False)

    def _remove(self, item: _Item) -> _Item:
        del self._lanes[item.lane][item], self._waiting[item.entry.key]
        return item

    def _drop(self, entry: Entry) -> None:
        self.dropped += 1
        self._journal.cancel(entry.key, self.name)
        self._report(entry, "dropped")

    def _report(self, entry: Entry, outcome: Outcome) -> None:
        if self._settled_meanwhile is not None and outcome != "failed":
            self._settled_meanwhile.add(entry.key)
        for watcher in list(self.watchers):
            watcher(entry, outcome)

    def _wake_one(self) -> None:
        while self._takers:
            if not (taker := self._takers.popleft()).done():
                taker.set_result(None)
                return

    def _next(self, by_lane: bool) -> _Item | None:
        if not self._waiting:
            return None
        dropped = self.dropped
        item = self._first_due(by_lane)
        # An alarm that was dropped may have held up a clear in an earlier lane.
        return self._first_due(by_lane) if item is None and self.dropped != dropped else item

    def _first_due(self, by_lane: bool) -> _Item | None:
        now_s, lanes = time.monotonic(), sorted(_LATE_LANES.union(self._lanes))
        for lane in _BEHIND_WARNINGS + lanes if self._overtaken >= WARNINGS_IN_A_ROW else lanes:
            if not self._lanes.get(lane):
                continue
            if self._retry_at_s.get(lane, 0.0) > now_s or (by_lane and self._is_full(lane)):
                continue
            busy = {one.subject for one in self._taken.values() if one.subject} if by_lane else set()
            while item := next((one for one in self._lanes[lane] if self._is_free(one, busy)), None):
                if self._is_due(self._remove(item)):
                    return item
        return None

    def _is_free(self, item: _Item, busy: set[Subject]) -> bool:
        if not isinstance(clear := item.entry.message, Clear):
            return item.subject not in busy
        # Only a broker keeps the order of what is under way.
        may_pass = clear.alarm_id in self._taken and not self._is_broker
        return clear.alarm_id not in self._waiting and not may_pass

    def _is_full(self, lane: Lane) -> bool:
        taken_s = [item.taken_s for item in self._taken.values() if item.lane == lane]
        if lane == _ALARM_LANE and 0 < len(taken_s) <= MOST_HANGING_ALARMS:
            return time.monotonic() - max(taken_s) < HANGS_AFTER_S
        return len(taken_s) >= _SIDE_BY_SIDE.get(lane.rank, 1)

    def _is_due(self, item: _Item) -> bool:
        """Stamps it if it is to go now. Otherwise it is dropped, or moves behind the live messages."""
        entry, now_ns, late_after_s = item.entry, time.time_ns(), self._settings.late_after_s
        if isinstance(clear := entry.message, Clear) and not clear.late:
            entry.needed_until_ns = 0 if clear.alarm_id in self._turned_late else FOR_EVER_NS
        late = now_ns > entry.live_until_ns(late_after_s)
        if late and isinstance(entry.message, Alarm):
            self._turned_late[entry.key] = None
        if self._is_superseded(item) or (late and entry.journaled and not self.takes_late):
            self._drop(entry)
            return False
        if late and item.lane.tier != _LATE:
            item.lane = _LATE_LANE._replace(retry=item.lane.retry)
            self._append(item)
            return False
        if entry.journaled and (late != entry.message.late or now_ns - entry.stamped_ns > RESTAMP_AFTER_NS):
            item.entry = Entry.stamped(entry.message, late_after_s, entry.needed_until_ns)
            if self._is_broker:  # the history shows a message as subscribers got it
                self._journal.restamp(item.entry)
        return True
