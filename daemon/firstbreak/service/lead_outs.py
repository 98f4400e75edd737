"""The live samples on which a channel warmed up, kept for the late detector.

Live data that passes a backlog may find its channel cold, and an onset in its first seconds is missed. The
backlog ends just before them, with a detector that is warm. So that detector goes on through them.
"""

import time
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from firstbreak.basics.times import NS_PER_S
from firstbreak.detection.detector import Detector
from firstbreak.ingest.batch import Batch, Join
from firstbreak.ingest.packet import Packet

LEAD_OUT_NS = 25 * NS_PER_S
"""The warm-up, and time for an onset at its end to raise an alarm."""
MAX_CHANNELS, _MOST_OF_A_CHANNEL = 1000, 3
"""A lead-out takes 20 kB at 100 Hz."""
SILENT_S = 10.0
"""A lead-out that has not grown for so long is all that there will be."""
KEPT_S = 900.0
"""A backlog that takes longer than this gets none."""


@dataclass(slots=True)
class _LeadOut:
    channel: str
    start_ns: int
    rate_hz: float
    grew_s: float
    pieces: list[NDArray[np.float64]] = field(default_factory=list)


class LeadOuts:
    def __init__(self, live: Detector) -> None:
        self._live = live
        self._growing: dict[int, _LeadOut] = {}
        """By the live slot."""
        self._complete: dict[str, list[_LeadOut]] = {}

    def take_live_batch(self, batch: Batch) -> None:
        """Call it after the live detector has had the batch."""
        if not self._growing and not np.count_nonzero(batch.join):
            return
        for row, (slot, join) in enumerate(zip(batch.slot.tolist(), batch.join.tolist(), strict=True)):
            if join == Join.RESTART:
                self._begin(batch, row, slot)
            if (one := self._growing.get(slot)) is None:
                continue
            if batch.calibrating[row]:
                del self._growing[slot]
            elif batch.start_ns[row] - one.start_ns >= LEAD_OUT_NS:
                self._end(slot)
            else:
                one.grew_s = time.monotonic()
                one.pieces.append(batch.samples[batch.offset[row] : batch.offset[row + 1]].copy())

    def _begin(self, batch: Batch, row: int, slot: int) -> None:
        channel = batch.channels[slot]
        self._end(slot)
        if len(self._growing) + len(self._complete) < MAX_CHANNELS and self._live.is_warming_up(channel):
            start_ns, rate_hz = int(batch.start_ns[row]), float(batch.rate_hz[row])
            self._growing[slot] = _LeadOut(channel, start_ns, rate_hz, time.monotonic())

    def _end(self, slot: int) -> None:
        if (one := self._growing.pop(slot, None)) is not None:
            self._complete[one.channel] = [*self._complete.get(one.channel, []), one][-_MOST_OF_A_CHANNEL:]

    def channels(self) -> list[str]:
        return list(self._complete)

    def take(self, channel: str, next_ns: int, within_ns: float) -> Packet | None:
        """The lead-out that follows on from a backlog that has come to `next_ns`, once it is complete."""
        for place, one in enumerate(self._complete.get(channel, [])):
            if abs(one.start_ns - next_ns) <= within_ns:
                del self._complete[channel][place]
                return Packet(channel, one.start_ns, one.rate_hz, np.concatenate(one.pieces))
        return None

    def review(self) -> None:
        """Call it about once a second."""
        now_s = time.monotonic()
        for slot in [slot for slot, one in self._growing.items() if now_s - one.grew_s > SILENT_S]:
            self._end(slot)
        self._complete = {
            name: kept for name, kept in self._complete.items() if kept and now_s - kept[-1].grew_s < KEPT_S
        }
