"""Whatever old data is mixed in, the live alarm comes at the same sample, and no later."""

import random
import time
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firstbreak.basics.times import to_ns
from firstbreak.detection.detector import Detector
from firstbreak.ingest.batch import Join
from firstbreak.ingest.dating import REORDER_S
from firstbreak.ingest.faults import Faults
from firstbreak.ingest.packet import Packet
from firstbreak.ingest.timeline import Timeline
from firstbreak.ingest.track import PATIENCE_S
from firstbreak.inventory.sensors import Inventory
from firstbreak.service import backlog as backlog_module
from firstbreak.service.backlog import Backlog, LateDetection
from firstbreak.settings import Settings
from support.signals import START_NS, cut, ground

S = 10**9
LEAVES_S, RETURNS_S, MISSED_QUAKE_S, LIVE_QUAKE_S = 60, 660, 300, 690
SAMPLES = ground(705, [MISSED_QUAKE_S, LIVE_QUAKE_S])
WHOLE = Packet("XX.A..HHZ", START_NS, 100.0, SAMPLES)
SETTINGS = Settings()


def paced(packets, lag_s=0.0):
    return [((packet.end_ns - START_NS) / S + lag_s, packet) for packet in packets]


def part(from_s, until_s, length=100):
    return cut(WHOLE.cut(100 * from_s, 100 * until_s), length)


class Station:
    """The live and the late path, as the daemon joins them, on a clock of our own."""

    def __init__(self, arrivals, clock_error_s=0, is_prompt=False):
        """With None there is no wall clock. If it `is_prompt`, late packets are judged as they come."""
        self.live, self.late, self.live_samples, self.late_samples, self.joins = [], [], [], [], []
        self.now_s, self.faults = 0.0, Faults()
        self.backlog = Backlog(SETTINGS.ingest, self.faults)
        self.backlog.readers.append(lambda batch: self.late_samples.extend(batch.samples))
        self._detector = Detector(SETTINGS.detection, Inventory())
        self._late_detection = LateDetection(
            self.backlog, self._detector, lambda: (SETTINGS, Inventory()), lambda one: True, self.late.append
        )
        timeline = Timeline(
            SETTINGS.ingest,
            self.faults,
            on_late=self.backlog.put,
            on_long_gap=self.backlog.note_gap,
            wall_clock=None if clock_error_s is None else lambda: self._wall_clock_ns(clock_error_s),
        )
        for at_s, packet in sorted(arrivals, key=lambda arrival: arrival[0]):
            while timeline.due_s < at_s:
                self.now_s = timeline.due_s
                self._take(timeline.release(self.now_s))
            self.now_s = at_s
            self._take(timeline.add([packet], at_s))
            if is_prompt and not self.backlog.take_slice():
                for idler in self.backlog.idlers:
                    idler()
        timeline.release(self.now_s + 60)
        self.backlog.finish()

    def _wall_clock_ns(self, error_s):
        return START_NS + round((self.now_s + error_s) * S)

    def _take(self, batch):
        if batch is not None:
            self.live_samples.extend(batch.samples)
            self.joins += batch.join.tolist()
            for one in self._detector.feed(batch):
                self._late_detection.hear(one)
                self.live += [(self.now_s, one)] * (one.type == "alarm")
            self._late_detection.lead_outs.take_live_batch(batch)


def onsets_s(messages):
    return [round((to_ns(one.onset) - START_NS) / S) for one in messages if one.type == "alarm"]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    length=st.sampled_from([25, 100, 400]),
    backlog_after_s=st.floats(0, 8),
    backlog_pace=st.floats(2, 400),
    standby_lag_s=st.sampled_from([None, 0.3, 20.0, 200.0]),
    flood_at_s=st.none() | st.floats(RETURNS_S + 5, LIVE_QUAKE_S),
    swaps=st.booleans(),
    seed=st.integers(0, 999),
)
def test_the_live_alarm_comes_at_the_same_sample_in_any_interleaving(
    length, backlog_after_s, backlog_pace, standby_lag_s, flood_at_s, swaps, seed
):
    live = paced(part(0, LEAVES_S, length) + part(RETURNS_S, 705, length))
    ((expected_s, expected),) = Station(live).live
    missed = part(LEAVES_S, RETURNS_S, length)
    step_s = length / 100 / backlog_pace
    old = [(RETURNS_S + backlog_after_s + number * step_s, one) for number, one in enumerate(missed)]
    if standby_lag_s is not None:
        old += [(at_s + standby_lag_s, one) for at_s, one in live]
    if flood_at_s is not None:
        day_old = cut(Packet(WHOLE.channel, START_NS - 200_000 * S, 100.0, ground(200, seed=seed)), length)
        old += [(flood_at_s + number / 500, one) for number, one in enumerate(day_old)]
    if swaps:
        for index in random.Random(seed).sample(range(len(live) - 3000 // length, len(live) - 1, 2), 2):
            live[index] = (live[index + 1][0] + REORDER_S / 2, live[index][1])
    until_s = max(at_s for at_s, _ in live)
    alarms = Station([one for one in live + old if one[0] <= until_s]).live
    # What comes of the backlog before the first live record is, for that moment, the newest data.
    ((at_s, alarm),) = [one for one in alarms if onsets_s([one[1]]) != [MISSED_QUAKE_S]]
    assert (alarm.id, alarm.detected_at) == (expected.id, expected.detected_at)
    assert at_s <= expected_s + swaps * (length / 100 + REORDER_S)


@pytest.mark.parametrize("clock_error_s", [0, None, -5, -3600, 3600])
@pytest.mark.parametrize("first_s", [0.5, 1.5], ids=["backlog first", "live first"])
def test_a_returning_station_is_judged_at_once_and_its_backlog_behind_it(clock_error_s, first_s):
    live = paced(part(0, LEAVES_S) + part(RETURNS_S, 705))
    old = [(RETURNS_S + first_s + number / 15, one) for number, one in enumerate(part(LEAVES_S, RETURNS_S))]
    station = Station(live + old, clock_error_s)
    ((at_s, alarm),), ((expected_s, expected),) = station.live, Station(live).live
    assert (at_s, alarm.id, alarm.detected_at) == (expected_s, expected.id, expected.detected_at)
    assert onsets_s(one for _, one in station.live) == [LIVE_QUAKE_S]
    assert onsets_s(station.late) == [MISSED_QUAKE_S]
    assert sorted(station.live_samples + station.late_samples) == sorted(SAMPLES)


@pytest.mark.parametrize("clock_error_s", [0, -5, -20, 20])
def test_a_short_gap_that_is_slowly_filled_does_not_hold_up_live_data(clock_error_s):
    live = paced(part(600, 678) + part(686, 705))
    old = [(686.7 + number, one) for number, one in enumerate(part(678, 686))]
    ((at_s, alarm),), ((expected_s, expected),) = Station(live + old, clock_error_s).live, Station(live).live
    assert (at_s, alarm.id, alarm.detected_at) == (expected_s, expected.id, expected.detected_at)


@pytest.mark.parametrize("lag_s", [20, 200])
@pytest.mark.parametrize("length", [100, 37])
def test_a_standby_that_lags_does_no_harm_when_the_main_server_pauses(lag_s, length):
    main = [(max(at_s, 689) if at_s > 683 else at_s, one) for at_s, one in paced(part(400, 705))]
    standby = [one for one in paced(part(400, 705, length), lag_s) if one[0] < 705]
    station = Station(main + standby)
    assert station.live == Station(main).live != []
    assert station.joins.count(Join.RESTART) == 1
    assert not station.late_samples


@pytest.mark.parametrize("length", [25, 100, 400])
@pytest.mark.parametrize("manner", ["one is late", "they change places"])
def test_two_swapped_records_are_put_in_order(length, manner):
    arrivals = paced(part(0, 60, length))
    (first_s, first), (second_s, second) = arrivals[8:10]
    late = manner == "one is late"
    arrivals[8:10] = [(second_s if late else first_s, second), (second_s + 0.05 * late, first)]
    station = Station(arrivals)
    np.testing.assert_array_equal(station.live_samples, SAMPLES[:6000])
    assert set(station.joins[1:]) == {Join.CONTINUE}


@pytest.mark.parametrize("leaves_s", [MISSED_QUAKE_S - 3, MISSED_QUAKE_S])
def test_an_earthquake_in_the_first_seconds_of_a_backlog_is_found(leaves_s):
    old = [(402 + number / 50, one) for number, one in enumerate(part(leaves_s, 400))]
    station = Station(paced(part(200, leaves_s) + part(400, 410)) + old)
    assert (station.live, onsets_s(station.late)) == ([], [MISSED_QUAKE_S])


def test_an_alarm_that_is_open_when_the_backlog_ends_is_cleared(monkeypatch):
    station = Station(paced(part(310, 400)) + [(400 + n / 100, one) for n, one in enumerate(part(200, 303))])
    now_s = time.monotonic()
    monkeypatch.setattr(backlog_module.time, "monotonic", lambda: now_s + 60)
    station.backlog.idlers[0]()
    alarm, clear = (one for one in station.late if one.type != "trigger")
    assert (clear.alarm_id, clear.reason) == (alarm.id, "no_data")


def test_that_alarm_is_cleared_although_another_station_s_backlog_goes_on(monkeypatch):
    station = Station(paced(part(303, 400)) + [(400 + n / 100, one) for n, one in enumerate(part(200, 303))])
    now_s = time.monotonic()
    monkeypatch.setattr(backlog_module.time, "monotonic", lambda: now_s + 60)
    station.backlog.put(WHOLE.cut(0, 100)._replace(channel="XX.B..HHZ"))
    station.backlog.take_slice()
    station.backlog.idlers[0]()
    assert [one.type for one in station.late] == ["trigger", "alarm", "clear"]


@pytest.mark.parametrize("from_s", [LIVE_QUAKE_S, LIVE_QUAKE_S + 2])
def test_a_record_that_comes_late_in_an_earthquake_makes_no_second_alarm(from_s):
    """An earlier backlog has given the late detector a baseline."""
    live = paced(part(500, 560) + part(660, from_s) + part(from_s + 2, 705))
    old = [(662 + number / 50, one) for number, one in enumerate(part(560, 660))]
    station = Station(live + old + paced(part(from_s, from_s + 2), lag_s=8))
    assert len(station.live) + len(onsets_s(station.late)) == 1


def test_a_backlog_past_the_limit_is_counted(monkeypatch):
    monkeypatch.setattr(backlog_module, "MAX_QUEUED_SAMPLES", 200)
    backlog = Backlog(SETTINGS.ingest, faults := Faults())
    for packet in part(0, 5):
        backlog.put(packet)
    assert faults.counts == {"backlog_full": 3}


def test_a_stray_piece_in_a_backlog_s_earthquake_makes_no_second_alarm():
    strong = cut(WHOLE._replace(samples=SAMPLES + 50 * (SAMPLES - ground(705, []))))
    old = strong[60:110] + strong[118:304] + strong[110:118] + strong[304:400]
    station = Station([])
    for packet in old:
        station.backlog.put(packet)
        station.backlog.take_slice()
    assert onsets_s(station.late) == [MISSED_QUAKE_S]


def test_swapped_records_in_a_quick_backlog_are_not_held_until_live_data_moves():
    old = part(LEAVES_S, RETURNS_S, 200)
    old[120], old[121] = old[121], old[120]
    live = paced(part(0, LEAVES_S) + part(RETURNS_S, 680))
    station = Station(live + [(RETURNS_S + 3.5 + at / 100, one) for at, one in enumerate(old)])
    assert station.late_samples == SAMPLES[100 * LEAVES_S : 100 * RETURNS_S].tolist()


@pytest.mark.parametrize("first_s", range(MISSED_QUAKE_S - 16, MISSED_QUAKE_S + 6, 3))
def test_an_earthquake_while_live_data_warms_the_channel_up_alarms_once(first_s):
    old = [(first_s + 2 + at / 100, one) for at, one in enumerate(part(200, first_s))]
    station = Station(paced(part(first_s, 400)) + old)
    assert len(station.live) + len(onsets_s(station.late)) == 1
    assert len(station.late_samples) == 100 * (first_s - 200)


@pytest.mark.parametrize(
    ("quiet_s", "live_s", "late_s"),
    [(2, [], [MISSED_QUAKE_S]), (4, [MISSED_QUAKE_S], [])],
    ids=["too little for a live baseline", "enough for a strong arrival"],
)
def test_that_holds_when_the_backlog_has_ended_before_the_earthquake(quiet_s, live_s, late_s):
    first_s = MISSED_QUAKE_S - quiet_s
    old = [(first_s + 1.5 + at / 100, one) for at, one in enumerate(part(200, first_s))]
    station = Station(paced(part(first_s, 400)) + old, is_prompt=True)
    assert (onsets_s(one for _, one in station.live), onsets_s(station.late)) == (live_s, late_s)


def in_blocks(packets, count):
    return [packets[first : first + count] for first in range(0, len(packets), count)]


DISORDERS = {
    "newest first": lambda packets: packets[::-1],
    "blocks, newest first": lambda packets: [*chain(*in_blocks(packets, len(packets) // 30)[::-1])],
    "each pair swapped": lambda packets: [*chain(*(pair[::-1] for pair in in_blocks(packets, 2)))],
    "two servers at once": lambda packets: [
        *chain(*zip(*in_blocks(packets, len(packets) // 2)[::-1], strict=True))
    ],
}


@pytest.mark.parametrize("length", [100, 400])
@pytest.mark.parametrize("disorder", DISORDERS)
def test_a_backlog_that_comes_out_of_order_is_judged_in_order(disorder, length):
    missed = DISORDERS[disorder](part(240, 360, length))
    old = [(365 + 20 * number / len(missed), one) for number, one in enumerate(missed)]
    station = Station(paced(part(200, 240, length) + part(360, 400, length)) + old, is_prompt=True)
    assert (station.live, onsets_s(station.late)) == ([], [MISSED_QUAKE_S])
    assert station.late_samples == SAMPLES[24_000:36_000].tolist()


@pytest.mark.parametrize("cause", ["time passes", "congestion"])
def test_a_hole_in_a_backlog_holds_up_the_rest_only_briefly(cause, monkeypatch):
    backlog, judged, now_s = Backlog(SETTINGS.ingest, Faults()), [], 0.0
    monkeypatch.setattr(backlog_module.time, "monotonic", lambda: now_s)
    monkeypatch.setattr(backlog_module, "CONGESTED_SAMPLES", 1000 if cause == "congestion" else 10**6)
    backlog.readers.append(lambda batch: judged.extend(batch.samples))
    backlog.note_gap(WHOLE.channel, START_NS)
    counts = []
    for packet in part(0, 2) + part(3, 13):
        backlog.put(packet)
        backlog.take_slice()
        counts.append(len(judged))
        now_s += PATIENCE_S / 8.5 * (cause == "time passes")
    assert counts == [100] + [200] * 10 + [1200]
