"""Drives the associator, so that locating never holds up a packet for long.

A small network's calls take milliseconds, and are made in the event loop, in slices, after the triggers
have gone out. A large network's go to a process of their own, which has the second core and no share in
the interpreter's lock. If that process dies or hangs another takes over, and if none will start the loop
does the work. An associator that begins afresh is told the last minute's picks again, so that it finds an
earthquake that is under way.
"""

import asyncio
import logging
import pickle
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing

from firstbreak.inventory.sensors import Inventory
from firstbreak.messages import Clear, Event, Message, WarningMessage
from firstbreak.network.suspects import Suspect
from firstbreak.service.association_queue import AssociationQueue, Item
from firstbreak.service.association_worker import LENGTH, Done, Finish, Found, Request, Setup, Worker, framed
from firstbreak.settings import Settings

log = logging.getLogger(__name__)

HEAD_START_S = 0.002  # for the trigger itself to reach the socket
SLICE_S = 0.002
OWN_PROCESS_FROM_CHANNELS = 100
"""In the inventory. The process takes about 60 MB."""
ITEMS_AT_ONCE = 64
"""What has been handed over can no longer be shed."""
GATHER_S = 0.01
"""The least time between two hand-overs that are not full. Each wakes both processes."""
MESSAGES_AT_ONCE = 16
"""About `SLICE_S` of work. Every site's warning is renewed in the same instant."""
HUNG_AFTER_S = 30.0
STALLED_AFTER_S = 10.0
"""By then a warning in force has run out at its subscribers."""
FAILING_TIMES, FAILING_WITHIN_S = 3, 60.0
_PROGRAM = "from firstbreak.service.association_worker import serve; serve()"


class Association:
    def __init__(
        self,
        settings: Settings,
        inventory: Inventory,
        send: Callable[[Event | WarningMessage], None],
        on_failure: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_failure` is called when the associator has forgotten its events."""
        self._on_failure = on_failure
        self._failures_s: deque[float] = deque(maxlen=FAILING_TIMES)
        self._asked_s = 0.0
        self.queue = AssociationQueue()
        self.process_id: int | None = None
        self._setup, self._send = Setup(settings.network, tuple(settings.sites), inventory), send
        self._worker = Worker(self._setup) if len(inventory) < OWN_PROCESS_FROM_CHANNELS else None
        self._new_setup: list[Request] = []
        self._finish: list[Request] = []
        self._handed_over: list[Request] = []
        self._suspects: list[Suspect] = []
        self._has_answered = False
        self._wake = asyncio.Event()

    def __len__(self) -> int:
        return len(self.queue) + len(self._handed_over) + len(self._finish)

    @property
    def shed_total(self) -> int:
        return self.queue.shed_total

    @property
    def failed_at_s(self) -> float | None:
        return self._failures_s[-1] if self._failures_s else None

    @property
    def why_deaf(self) -> str | None:
        """Why no event or warning can be counted on now."""
        now_s = time.monotonic()
        if self._handed_over and now_s - self._asked_s > STALLED_AFTER_S:
            return f"has not answered for {now_s - self._asked_s:.0f} s"
        if len(self._failures_s) == FAILING_TIMES and now_s - self._failures_s[0] < FAILING_WITHIN_S:
            return "fails again and again"
        return None

    def put(self, item: Item, source: str = "") -> None:
        """A number is the data's time. `source` is the node that a coverage is of."""
        if type(item) is not Clear:
            self.queue.put(item, time.monotonic(), source)
            self._wake.set()

    def reconfigure(self, settings: Settings, inventory: Inventory | None = None) -> None:
        inventory = self._setup.inventory if inventory is None else inventory
        self._setup = Setup(settings.network, tuple(settings.sites), inventory)
        if self._worker is not None:
            self._work(self._worker, self._setup)
        else:
            self._new_setup = [self._setup]
            self._wake.set()

    def suspects(self) -> list[Suspect]:
        return self._suspects if self._worker is None else self._worker.associator.suspects()

    def finish(self) -> None:
        """The data has ended for good."""
        if self._worker is not None:
            self._work(self._worker, Finish())
        else:
            self._finish = [Finish()]
            self._wake.set()

    async def run(self) -> None:
        while self._worker is None:
            self._has_answered = False
            try:
                await self._run_process()
            except (OSError, EOFError) as error:
                what = "has hung" if isinstance(error, TimeoutError) else "has ended"
                self._finish += [one for one in self._handed_over if isinstance(one, Finish)]
                self._handed_over, self._suspects = [], []
                self._recover()
                if self._has_answered:
                    log.error("association's process %s, and another starts afresh", what)
                else:
                    log.error("association's process does not start (%r), so the daemon does its work", error)
                    self._worker, self._finish = Worker(self._setup), []
        await self._run_in_loop(self._worker)

    def _recover(self, culprit: Request | None = None) -> None:
        """If the picks themselves make it fail, they must not do so for ever."""
        now_s, before_s = time.monotonic(), self.failed_at_s
        self._failures_s.append(now_s)
        if before_s is None or now_s - before_s > FAILING_WITHIN_S:
            self.queue.repeat(now_s, but=culprit)
            self._wake.set()
        self._on_failure()

    async def _run_in_loop(self, worker: Worker) -> None:
        while True:
            if not self.queue:
                self._wake.clear()
                await self._wake.wait()
            await asyncio.sleep(HEAD_START_S)
            pause_at_s = time.monotonic() + SLICE_S
            while (now_s := time.monotonic()) < pause_at_s and (items := self.queue.take(1, now_s)):
                self._work(worker, items[0])

    def _work(self, worker: Worker, request: Request) -> None:
        self._pass_on(request, worker.work(request))

    async def _run_process(self) -> None:
        ours, theirs = socket.socketpair()
        with closing(ours):
            with theirs:
                # -P keeps the working folder, which may be anyone's, out of the module path.
                process = subprocess.Popen([sys.executable, "-P", "-c", _PROGRAM], stdin=theirs.fileno())
            self.process_id = process.pid
            try:
                reader, writer = await asyncio.open_connection(sock=ours)
                with closing(writer):
                    self._new_setup = [self._setup]
                    while True:
                        await self._hand_over(reader, writer)
            finally:
                self.process_id = None
                process.kill()
                process.wait()

    async def _hand_over(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._new_setup:
            requests, self._new_setup = self._new_setup, []
        elif self.queue:
            requests = [*self.queue.take(ITEMS_AT_ONCE, time.monotonic())]
        elif self._finish:
            requests, self._finish = self._finish, []
        else:
            self._wake.clear()
            await self._wake.wait()
            return
        self._handed_over, self._asked_s = requests, time.monotonic()
        writer.write(framed(requests))
        async with asyncio.timeout(HUNG_AFTER_S):
            while not isinstance(answer := await _next_answer(reader), Done):
                await self._pass_on_in_turns(requests[answer.number], answer)
        self._handed_over, self._has_answered = [], True
        if answer.suspects is not None:
            self._suspects = answer.suspects
        if len(requests) > 1 and len(self.queue) < ITEMS_AT_ONCE:  # old items go singly, and without a pause
            await asyncio.sleep(self._asked_s + GATHER_S - time.monotonic())

    async def _pass_on_in_turns(self, cause: Request, found: Found) -> None:
        """The first warnings reach the broker, and packets are read, while the later ones are stamped."""
        for first in range(0, len(found.messages) or 1, MESSAGES_AT_ONCE):
            if first:
                await asyncio.sleep(0)
            self._pass_on(cause, found._replace(messages=found.messages[first : first + MESSAGES_AT_ONCE]))

    def _pass_on(self, cause: Request, found: Found) -> None:
        if found.failure is not None:
            log.error("association failed, and starts afresh\n%s", found.failure)
            self._recover(cause)
        for message in found.messages:
            self._send(message)
        if found.messages and isinstance(cause, Message) and log.isEnabledFor(logging.DEBUG):
            ids = " ".join(message.id for message in found.messages)
            log.debug("%s at %.3f led to %s", cause.id, cause.detected_at.timestamp(), ids)


async def _next_answer(reader: asyncio.StreamReader) -> Found | Done:
    (size,) = LENGTH.unpack(await reader.readexactly(LENGTH.size))
    answer: Found | Done = pickle.loads(await reader.readexactly(size))
    return answer
