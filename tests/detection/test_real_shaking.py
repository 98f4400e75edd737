"""Real earthquakes in a sequence, through gaps and beside faults."""

import numpy as np
import obspy
import pytest

from firstbreak.detection.readings import Health
from firstbreak.ingest.batch import Join
from firstbreak.ingest.faults import Faults
from firstbreak.ingest.packet import Packet
from firstbreak.ingest.settings import IngestSettings
from firstbreak.ingest.timeline import Timeline
from firstbreak.inventory.sensors import Sensor
from support.feeding import NAME, Bench, at, cut, only, seconds
from support.needs import need_shared
from support.records import GAIN, P_S, accelerometer, added, near_records, verticals

EAST, NORTH = "XX.ONE..HHE", "XX.ONE..HHN"


def play(pieces, sensors=(NAME,)):
    bench = Bench(list(map(accelerometer, sensors)))
    return bench.feed(pieces) + bench.detector.finish()


def times(kind, found):
    return [seconds(one.detected_at) for one in only(kind, found)]


def alarms_between(found, first_s, last_s):
    return [time_s for time_s in times("alarm", found) if first_s <= time_s <= last_s]


@pytest.mark.parametrize("after_s", [15, 20, 30, 60])
@pytest.mark.parametrize("sensors", [[NAME], []], ids=["calibrated", "not"])
def test_a_main_shock_alarms_after_a_felt_foreshock(after_s, sensors):
    for foreshock in verticals("pleasanthill_2019_M4.5", 4).values():
        for station, main in near_records().items():
            found = play(cut(added(foreshock, main[:5000], after_s)), sensors)
            assert alarms_between(found, P_S - 2, P_S + 3)
            assert alarms_between(found, P_S + after_s - 1, P_S + after_s + 7), station


def test_a_second_great_earthquake_triggers_and_alarms_in_the_coda_of_the_first():
    for station, record in near_records().items():
        found = play(cut(added(record[:12_000], record[:4000], 65)))
        assert any(P_S + 64 <= time_s <= P_S + 72 for time_s in times("trigger", found)), station
        assert alarms_between(found, P_S + 64, P_S + 72), station


def onsets_between(found, first_s, last_s):
    picked = [one for one in only("trigger", found) if one.basis == "onset"]
    return [one for one in picked if first_s <= seconds(one.onset) and seconds(one.detected_at) <= last_s]


def test_a_baseline_that_climbs_with_the_coda_does_not_hide_a_second_great_earthquakes_onset():
    for station, record in near_records().items():
        found = play(cut(added(record[:12_000], record[:4000], 62)))
        assert onsets_between(found, P_S + 60, P_S + 67), station


@pytest.mark.parametrize("after_s", [80, 85, 90])
def test_a_channel_stays_sensitive_once_a_strong_shocks_trigger_has_ended(after_s):
    for station, record in verticals("antofagasta_2007_M4.9", 2).items():
        found = play(cut(added(record, 0.5 * record[:3000], after_s)))
        assert onsets_between(found, P_S + after_s - 2, P_S + after_s + 4), station


def test_one_earthquake_is_one_alarm():
    for station, record in near_records().items():
        assert len(alarms_between(play(cut(record[:6000])), P_S - 1.5, 60)) == 1, station


def with_gap(record, first_s, last_s, step_s=0.0):
    before, _, after = cut(record, [round(100 * first_s), round(100 * last_s)])
    return [before, after._replace(join=Join.RESTART, start_ns=after.start_ns + round(step_s * 1e9))]


@pytest.mark.parametrize(
    ("first_s", "last_s", "step_s"),
    [(P_S - 5.5, P_S - 3, 0), (P_S - 1.2, P_S + 1.3, 0), (P_S - 3, P_S - 3, -10), (P_S + 3, P_S + 5.5, 0)],
    ids=["gap before P", "gap across P", "clock set back", "gap after the alarm"],
)
@pytest.mark.parametrize("sensors", [[NAME], []], ids=["calibrated", "not"])
def test_a_break_neither_loses_the_alarm_nor_ends_it(first_s, last_s, step_s, sensors):
    for station, record in near_records().items():
        found = play(with_gap(record[:6000], first_s, last_s, step_s), sensors)
        assert alarms_between(found, P_S - 1.5 + step_s, P_S + 3.5 + step_s), station
        assert not [time_s for time_s in times("clear", found) if 1 < time_s - step_s - P_S < 30], station


def test_strong_shaking_whose_onset_a_gap_hid_alarms_soon_after_the_data_returns():
    delays_s = [
        alarms_between(play(with_gap(record[:6000], P_S - 1.2, P_S + 4)), P_S, 60)[0] - P_S - 4
        for record in near_records().values()
    ]
    assert np.median(delays_s) < 1 and max(delays_s) < 3


def through_timeline(record, is_lost):
    """In packets of 0.25 s. Short gaps are bridged on the way."""
    whole = Packet(NAME, at(0), 100.0, record)
    packets = [whole.cut(n, n + 25) for n in range(0, len(record), 25) if not is_lost(n / 100)]
    return Bench([accelerometer(NAME)]).detector.feed(Timeline(IngestSettings(), Faults()).add(packets))


@pytest.mark.parametrize("after_s", [2, 3])
def test_a_short_gap_in_growing_shaking_makes_no_new_arrival(after_s):
    for station, record in near_records().items():
        whole = through_timeline(record[:5000], lambda _: False)
        broken = through_timeline(record[:5000], lambda time_s: 0 <= time_s - P_S - after_s < 1)
        for kind in ("trigger", "alarm"):
            assert len(only(kind, broken)) <= len(only(kind, whole)), station


@pytest.mark.parametrize("seed", range(3))
def test_lost_packets_do_not_swell_the_measured_shaking(seed):
    random = np.random.default_rng(seed)
    for station, record in near_records().items():
        whole, lossy = (
            only("shaking", through_timeline(record[:5000], lambda _, share=share: random.uniform() < share))
            for share in (0, 0.15)
        )
        assert max(one.pga_m_s2 for one in lossy) < 1.3 * max(one.pga_m_s2 for one in whole), station
        assert max(one.mmi for one in lossy) == pytest.approx(max(one.mmi for one in whole), abs=0.7), station


def test_shaking_is_still_sent_after_the_clock_is_set_back_in_the_midst_of_it():
    record = near_records()["WNM"][:5000]
    steady, stepped = (only("shaking", play(with_gap(record, P_S + 12, P_S + 12, s))) for s in (0, -10))
    assert len({one.id for one in stepped}) == len(stepped) >= len(steady) - 1 > 20


def test_a_daemon_that_starts_in_the_midst_of_the_shaking_alarms_in_five_seconds():
    for station, record in near_records().items():
        found = play(cut(record[2800:6000]))
        assert times("alarm", found)[0] <= 5, station
        assert only("alarm", found)[0].trigger_id in [one.id for one in only("trigger", found)]
        assert max(one.mmi for one in only("shaking", found)) > 4


@pytest.mark.parametrize("others", [[], [NORTH]])
def test_a_crackling_horizontal_is_reported_and_mutes_nothing(others):
    record, random = near_records()["WNM"][:6000], np.random.default_rng(0)
    vertical = np.r_[np.resize(record[:500], 18_000), record]
    noise = record[:500].std()
    crackle = random.normal(0, noise, 24_000) * np.where(np.arange(24_000) % 250 < 50, 3000, 1)
    crackle[:3000] = random.normal(0, noise, 3000)
    records = {NAME: vertical, EAST: crackle} | dict.fromkeys(others, vertical[::1] * 0.8)
    pieces = [one for name in records for one in cut(records[name], range(100, 24_000, 100), channel=name)]
    pieces.sort(key=lambda piece: piece.start_ns)
    bench = Bench(list(map(accelerometer, records)))
    before = bench.feed_singly([piece for piece in pieces if piece.start_ns < at(180)])
    snapshot = bench.detector.snapshot()
    assert snapshot.state.tolist()[:2] == [Health.OK, Health.GLITCHING]
    assert "other components" in snapshot.faults[1]
    assert [one.reason for one in only("clear", before)] == ["not_ground_motion"] * len(only("alarm", before))
    assert not [time_s for time_s in times("shaking", before) if time_s > 70]
    found = bench.feed_singly([piece for piece in pieces if piece.start_ns >= at(180)])
    assert NAME in [one.channel for one in only("alarm", found) if 199 < seconds(one.detected_at) < 203]


def test_the_clear_has_the_true_peak():
    record = near_records()["WNM"][:9000]
    found = play(cut(record))
    clear = only("clear", found)[-1]
    assert clear.peak_pga_m_s2 == pytest.approx(np.abs(record).max() / GAIN, rel=0.02)
    assert clear.peak_pga_m_s2 == pytest.approx(1.42, abs=0.03)
    assert clear.peak_mmi == max(one.mmi for one in only("shaking", found))
    assert clear.reason == "no_data"


def shake_noise():
    paths = sorted(need_shared("data", "continuous").glob("AM.*"))
    return [obspy.read(path)[0].data for path in paths]


def test_an_inventory_adds_no_alarms_to_a_shakes_noise():
    geophone = Sensor(NAME, 0, 0, sensitivity=3.6e8, units="M/S")
    for samples in shake_noise():
        found = Bench([geophone]).feed(cut(samples))
        assert len(only("alarm", found)) <= len(only("alarm", Bench().feed(cut(samples))))
        assert not only("shaking", found)


@pytest.mark.parametrize("seed", range(3))
def test_lost_packets_add_no_triggers_and_no_alarms(seed):
    def count(lost):
        found, random = [], np.random.default_rng(seed)
        for samples in shake_noise():
            whole = Packet(NAME, at(0), 100.0, samples)
            packets = [whole.cut(n, n + 25) for n in range(0, len(samples), 25) if random.uniform() >= lost]
            found += Bench().detector.feed(Timeline(IngestSettings(), Faults()).add(packets))
        return np.array([len(only(kind, found)) for kind in ("trigger", "alarm")])

    assert (count(0.1) <= count(0)).all()


def test_a_main_shock_alarms_after_a_foreshock_on_a_link_that_loses_packets():
    random, late = np.random.default_rng(0), 0
    for foreshock in verticals("pleasanthill_2019_M4.5", 4).values():
        for main in near_records().values():
            found = through_timeline(added(foreshock, main[:5000], 20), lambda _: random.uniform() < 0.1)
            assert alarms_between(found, P_S + 19, P_S + 35)
            late += not alarms_between(found, P_S + 19, P_S + 27)
    assert late <= 2
