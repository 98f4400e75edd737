"""A real earthquake's records through a daemon, as a network's links would deliver them.

The daemon's waits and its data clock go by the time of day. Here that is simulated, and jumps to whatever
is due next. So a play takes seconds, and does not depend on how fast the machine is.
"""

import asyncio
import math
import random
import selectors
import tempfile
from collections import defaultdict
from contextlib import AsyncExitStack
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from obspy import UTCDateTime
from pymseed import MS3Record

from firstbreak.ingest.encode import encode
from firstbreak.ingest.packet import station_of
from firstbreak.service import association
from firstbreak.service.daemon import Daemon
from firstbreak.settings import load_settings
from support.daemons import in_background
from support.disturbed import played
from support.needs import need_shared
from support.real_records import packets_of
from support.scorers import scorer, settings_of

TICK_S = 0.02
"""Packets that arrive closer together come in one read."""
USUAL_DELAY_S = 0.2, 2.0
OVERTAKEN_S = 1.5
CATCH_UP_PACE = 10.0
"""Times real time."""


class Stall(NamedTuple):
    """As when the shaking cuts a link's power. Nothing is lost, and the backlog comes in order."""

    from_s: float
    """The time of day. `timed` counts it from the P wave's arrival at the first station."""
    lasts_s: float
    share: float = 1.0
    """Of the stations."""

    def delayed(self, at_s):
        if at_s < self.from_s:
            return at_s
        return max(at_s, self.from_s + self.lasts_s + (at_s - self.from_s) / CATCH_UP_PACE)


class Links(NamedTuple):
    """Each station has a delay of its own. A channel's packets begin at a time of their own."""

    packet_s: float | None = 1.0
    """None for full records of 512 bytes, which take longest to fill on quiet ground."""
    slow_share: float = 0.0
    slow_s: float = 8.0
    swapped_share: float = 0.0
    """Of the packets, which the next one overtakes by more than the daemon will wait."""
    stall: Stall | None = None
    seed: int = 0
    wrong_clock: tuple[str, float] = "", 0.0
    """A station's code, and how far its packets are dated ahead."""

    def deliveries(self, wholes):
        """The packets, by the time of day at which they arrive."""
        arrivals = defaultdict(list)
        for whole in wholes:
            link = random.Random(f"{self.seed}{station_of(whole.channel)}")
            delay_s = self.slow_s if link.random() < self.slow_share else link.uniform(*USUAL_DELAY_S)
            delay_s -= self.wrong_clock[1] * (whole.channel.split(".")[1] == self.wrong_clock[0])
            stall = self.stall if self.stall and link.random() < self.stall.share else None
            chance = random.Random(f"{self.seed}{whole.channel}{whole.start_ns}")
            for packet in self._cut(whole, chance):
                at_s = packet.start_ns / 1e9 + len(packet.samples) / packet.rate_hz + delay_s
                at_s += OVERTAKEN_S * (chance.random() < self.swapped_share)
                at_s = stall.delayed(at_s) if stall else at_s
                arrivals[math.ceil(at_s / TICK_S) * TICK_S].append(packet)
        return sorted(arrivals.items())

    def _cut(self, whole, chance):
        ends = [min(chance.randint(1, round(whole.rate_hz)), len(whole.samples))]
        if self.packet_s is not None:
            step = round(self.packet_s * whole.rate_hz)
            ends += range(ends[0] + step, len(whole.samples) + step, step)
        elif ends[0] < len(whole.samples):
            for record in encode(whole.cut(ends[0])):
                ends.append(ends[-1] + MS3Record.parse(record).samplecnt)
        return [whole.cut(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def scan(self, _command, paths, *options):
        """As the scorers' own. A message's `detected_at` becomes the time at which it went out."""
        deliveries = self.deliveries(packets_of(paths, 0))
        clock = _Clock(deliveries[0][0])
        with (
            tempfile.TemporaryDirectory() as state,
            patch.multiple("time", monotonic=clock.elapsed_s, time=clock.time_s, time_ns=clock.time_ns),
            patch.object(association, "OWN_PROCESS_FROM_CHANNELS", math.inf),
            asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(clock)) as runner,
        ):
            own = {"state": Path(state), "http": {"listen": "127.0.0.1:0"}}
            return runner.run(_play(load_settings(None, settings_of(options) | own), deliveries, clock))


def timed(name, links):
    """With a stall that counts from the earthquake's first P wave."""
    if not links.stall:
        return links
    rows = scorer("score").rows(need_shared("data", "quakes", name, "stations.csv"))
    first_p_s = min(UTCDateTime(row["p_predicted"]) for row in rows).timestamp
    return links._replace(stall=links.stall._replace(from_s=first_p_s + links.stall.from_s))


def delivered(name, links, nearest):
    """As `played`, but live."""
    return played(name, None, nearest, timed(name, links).scan)


class _Clock(selectors.DefaultSelector):
    """Where an event loop would sleep, the time moves on."""

    def __init__(self, start_s):
        super().__init__()
        self._start_s, self._elapsed_s = start_s, 0.0

    def select(self, timeout=None):
        self._elapsed_s += timeout
        return super().select(0)

    def elapsed_s(self):
        return self._elapsed_s

    def time_s(self):
        return self._start_s + self._elapsed_s

    def time_ns(self):
        return round(self.time_s() * 1e9)


async def _play(settings, deliveries, clock):
    daemon, messages = Daemon(settings), defaultdict(list)

    def note(entry):
        if entry.message.type in ("alarm", "event", "warning"):
            sent = entry.message.model_dump(mode="json") | {"detected_at": clock.time_s()}
            messages[entry.message.type].append(sent)

    async def each_second():
        while True:
            await asyncio.sleep(1)
            daemon.each_second()

    daemon.outbox.listeners.append(note)
    async with AsyncExitStack() as stack:
        stack.callback(daemon._close)
        for part in (daemon.association.run(), daemon.intake.backlog.run(), each_second()):
            await stack.enter_async_context(in_background(part))
        for at_s, packets in deliveries:
            await asyncio.sleep(at_s - clock.time_s())
            daemon.intake.take_packets(packets)
        await asyncio.sleep(1.5)
        daemon.association.finish()
        assert daemon.association.failed_at_s is None
    return messages
