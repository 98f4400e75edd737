from itertools import permutations

import numpy as np
import pytest

from firstbreak.inventory.sensors import Sensor
from support.feeding import Bench, cut, ground, only

EAST, NORTH, UP = (f"XX.ONE..HH{component}" for component in "ENZ")
SHAKEN = {
    EAST: ground(90, [(40, 900)], seed=1),
    NORTH: ground(90, [(39.8, 900)], seed=2),
    UP: ground(90, [(40.3, 300)]),
}


def play(records, order=None, packet_s=2):
    queues = [
        cut(records[name], range(100 * packet_s, len(records[name]), 100 * packet_s), channel=name)
        for name in order or records
    ]
    pieces = sorted((piece for queue in queues for piece in queue), key=lambda piece: piece.start_ns)
    found = Bench().feed_singly(pieces)
    assert sorted(clear.alarm_id for clear in only("clear", found)) == sorted(
        a.id for a in only("alarm", found)
    )
    return found


def alarmed(found):
    return [alarm.channel for alarm in only("alarm", found)]


@pytest.mark.parametrize("order", list(permutations(SHAKEN)))
@pytest.mark.parametrize("packet_s", [1, 4])
def test_the_vertical_speaks_for_its_station_in_any_order(order, packet_s):
    found = play(SHAKEN, order, packet_s)
    assert alarmed(found) == [UP]
    assert {trigger.channel for trigger in only("trigger", found)} == set(SHAKEN)


@pytest.mark.parametrize("order", list(permutations(SHAKEN)))
def test_whole_records_in_one_batch_give_the_same(order):
    assert alarmed(Bench().feed([piece for name in order for piece in cut(SHAKEN[name], channel=name)])) == [
        UP
    ]


@pytest.mark.parametrize("order", [(EAST, NORTH, UP), (UP, NORTH, EAST)])
@pytest.mark.parametrize(
    "vertical", [np.zeros(9000), ground(90), ground(38)], ids=["flat", "deaf", "cut off"]
)
def test_a_dead_vertical_does_not_mute_its_station(order, vertical):
    assert alarmed(play(SHAKEN | {UP: vertical}, order)) == [EAST]


def test_a_channel_that_died_in_alarm_does_not_mute_its_station():
    bench = Bench()
    bench.feed(cut(SHAKEN[UP][:4300], channel=UP))
    assert alarmed(bench.feed(cut(ground(200, [(150, 300)]), channel=EAST))) == [EAST]


def test_each_earthquake_and_each_station_has_its_alarm():
    twice = ground(200, [(40, 300), (140, 300)])
    assert alarmed(play({UP: twice, EAST: twice, "XX.TWO..HHE": twice})) == [UP, "XX.TWO..HHE"] * 2


def test_a_waiting_alarm_goes_out_though_its_own_channel_is_cut_off():
    bench = Bench()
    before, after = cut(ground(60), [4300], channel=UP)
    assert alarmed(bench.feed([before, *cut(SHAKEN[EAST][:4300], channel=EAST)])) == []
    assert alarmed(bench.feed([after])) == [EAST]


@pytest.mark.parametrize("has_accelerometer", [False, True])
def test_shaking_is_clipped_only_if_no_sensor_of_the_station_stayed_on_scale(has_accelerometer):
    wave, beside = ground(60, [(40, 1e5)]), "XX.ONE..HNZ"
    pieces = cut(np.clip(400 * wave, -(2**23), 2**23 - 1), channel=UP)
    pieces += cut(wave, channel=beside) * has_accelerometer
    bench = Bench([Sensor(UP, 0, 0, 0, 6e8, "M/S"), Sensor(beside, 0, 0, 0, 4e5, "M/S**2")])
    shaking = only("shaking", bench.feed(pieces))
    assert shaking and any(one.clipped for one in shaking) != has_accelerometer


def test_association_is_not_told_that_a_faulty_channel_would_alarm():
    records = {name: ground(150, seed=seed) for seed, name in enumerate(SHAKEN)}
    random = np.random.default_rng(0)
    for first in range(3050, 14_500, 800):
        records[UP][first : first + 90] += random.normal(0, 3000, 90)
    bench = Bench(
        [Sensor(name, 0, 0, sensitivity=1e4, units="M/S**2") for name in records], second_check=False
    )
    pieces = (
        piece for name in records for piece in cut(records[name], range(100, 15_000, 100), channel=name)
    )
    found = only("amplitude", bench.feed_singly(sorted(pieces, key=lambda piece: piece.start_ns)))
    alarming = [one.is_alarming for one in found if one.window_s == 2]
    assert len(alarming) >= 10 and alarming[0] and not any(alarming[-5:])
