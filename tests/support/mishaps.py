"""A real earthquake with several things wrong at once, drawn at random, as a real network has them.

The other plays each spoil one thing. A rule that mends one fault can lean on what another takes away.
"""

import random
from typing import NamedTuple

from obspy import Stream, UTCDateTime

from support import bad_station, disturbed, instruments
from support.disturbed import Copy, Gap, Loss
from support.scorers import scan
from support.spoiled import Channel
from support.telemetry import Links, Stall, timed

SENSORS = {
    "as recorded": None,
    "Shake": [instruments.SHAKE],
    "Shake 4D": [instruments.SHAKE, instruments.SHAKE_ACCELEROMETER],
    "broadband": [instruments.BROADBAND],
}
LOW_RATE_HZ = 40.0
"""Of the streams that many regional networks send."""
_FIRST = 3
"""The bad station is among so many nearest."""


class Mishaps(NamedTuple):
    seed: str
    nearest: int
    share_absent: float
    has_mixed_sensors: bool
    is_slow: bool
    clock_error_s: float
    """The standard deviation among the stations, as of clocks that are set over the internet."""
    foreshock: Copy | None
    loss: Gap | Loss | None
    fault: str | None
    faulty_place: int

    def change(self, row, stream, place, first_p_time):
        own, p_time = random.Random(f"{self.seed} {row['station']}"), UTCDateTime(row["p_predicted"])
        is_absent, sensors = own.random() < self.share_absent, SENSORS[own.choice(list(SENSORS))]
        if self.foreshock:
            stream = self.foreshock(stream, p_time, first_p_time)
        if not stream or (is_absent and place >= _FIRST):
            return []
        for trace in stream:
            trace.data = trace.data.astype(float)
        channels = [Channel(row, stream)]
        if self.has_mixed_sensors and sensors and row["units"] == "M/S**2":
            channels = [new for sensor in sensors for new in sensor.record(channels[0])]
        error_s = own.gauss(0, self.clock_error_s)
        for channel in channels:
            if self.is_slow:
                _slow_down(channel.stream)
            if self.fault and place == self.faulty_place:
                bad_station.FAULTS[self.fault](channel)
            if self.loss and channel.stream:
                channel.stream.traces = self.loss(channel.stream, p_time, first_p_time).traces
            bad_station.clock(error_s)(channel)
        return [channel for channel in channels if channel.stream]


def _slow_down(stream: Stream):
    """Through a filter that looks at no later sample, so that no onset comes early."""
    for trace in stream:
        if (factor := int(trace.stats.sampling_rate / LOW_RATE_HZ)) > 1:
            first = trace.data[0]
            trace.data = trace.data - first
            trace.filter("lowpass", freq=0.4 * trace.stats.sampling_rate / factor, corners=8)
            trace.decimate(factor, no_filter=True)
            trace.data += first


def drawn(name, seed):
    chance = random.Random(f"{name} {seed}")

    def at_times(share, value):
        return value if chance.random() < share else None

    gap = Gap(round(chance.uniform(-5, 15), 1), chance.choice([1, 2.5, 5, 10]))
    return Mishaps(
        seed=f"{name} {seed}",
        nearest=chance.choice([8, 14, 24]),
        share_absent=chance.choice([0, 0.3]),
        has_mixed_sensors=chance.random() < 0.4,
        is_slow=chance.random() < 0.3,
        clock_error_s=chance.choice([0, 0, 0.2]),
        foreshock=at_times(0.35, Copy(-chance.randint(8, 60), -round(chance.uniform(1, 2.5), 1))),
        loss=at_times(0.45, chance.choice([gap, gap, Loss(0.1, 1), Loss(0.2, 5)])),
        fault=at_times(0.7, chance.choice(list(bad_station.FAULTS))),
        faulty_place=chance.randrange(_FIRST),
    )


def drawn_links(name, seed):
    chance = random.Random(f"links {name} {seed}")
    stall = Stall(chance.randint(-3, 12), chance.choice([5, 15, 60]), chance.choice([0.3, 0.7, 1]))
    return Links(
        packet_s=chance.choice([1, 1, None]),
        slow_share=chance.choice([0, 0.2]),
        slow_s=chance.choice([5, 12, 25]),
        swapped_share=chance.choice([0, 0, 0.03]),
        stall=chance.choice([None, None, stall]),
        seed=seed,
    )


def figures(name, seed, is_live=False):
    mishaps, play = drawn(name, seed), scan
    if is_live:
        _, stations, _, _ = disturbed.nearest_stations(name, 0)
        wrong_clock = stations[mishaps.faulty_place], bad_station.AHEAD_S.get(mishaps.fault, 0.0)
        play = timed(name, drawn_links(name, seed)._replace(wrong_clock=wrong_clock)).scan
    return disturbed.judged(name, *disturbed.changed(name, mishaps.change, mishaps.nearest, play))
