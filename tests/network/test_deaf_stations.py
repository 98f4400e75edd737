"""Sensors that are unplugged, while their digitisers go on sending noise."""

from dataclasses import replace

import numpy as np
import pytest

from firstbreak.network.settings import NetworkSettings
from support import bad_station
from support.disturbed import judged
from support.scorers import accused
from support.simulated_network import Network, Quake, arrival, only, seconds, shaking

QUAKE = Quake(0, 0, 5.5)
DEAF = 1, 2, 3


@pytest.mark.parametrize(
    ("name", "places"),
    [
        ("openeew_2018-01-29_M4.6", (1, 2, 3)),
        ("openeew_2018-01-29_M4.6", (0, 2, 4)),
        ("openeew_2017-12-15_M4.6", (1, 2, 3)),
        ("openeew_2018-09-25_M5.2", (1, 2, 3)),
        ("openeew_2020-01-24_M5.2", (0, 2, 4)),
    ],
)
def test_holes_among_stations_that_shook_neither_hide_nor_cancel_an_earthquake(name, places):
    source, _ = judged(name, *bad_station.played(name, "unplugged", *places))
    assert source["cancelled"] == 0 and abs(source["magnitude_error"]) < 0.5


@pytest.mark.parametrize(
    ("name", "places", "deaf"),
    [
        ("hualien_2021_M5.8", (1, 2, 3), {"TW.ETM", "TW.SHUL", "TW.EYL"}),
        ("samos_2020_M7.0", (0, 1), {"HL.APE", "HL.PRK"}),
    ],
)
def test_deaf_stations_refute_no_size_and_are_named(name, places, deaf):
    with accused() as suspects:
        source, _ = judged(name, *bad_station.played(name, "unplugged", *places))
    assert source["fall"] < 0.4 and suspects == {(station, "sensor") for station in deaf}


@pytest.fixture
def network():
    ring = [(km * np.sin(turn), km * np.cos(turn)) for km in (30, 60) for turn in np.arange(6) + km]
    network = Network([(3, 0), (9, 4), (-4, 11), (-2, -12), *ring])
    network.reported_noise_m_s2 = np.full(len(network.channels), 1e-4)
    return network


def recorded(network, quake=QUAKE, deaf=DEAF):
    found = network.record(quake)
    found += [one for name in network.channels for one in shaking(name, int(quake.origin_s) + 5, [4.5] * 30)]
    names = {network.channels[index][:8] for index in deaf}
    return [one for one in found if (getattr(one, "channel", None) or one.station)[:8] not in names]


def named(associator):
    return [(int(one.station[-4:]), one.fault) for one in associator.suspects()]


@pytest.fixture
def associator(network):
    """It has seen an earthquake that the deaf stations missed."""
    associator = network.associator([network.site("town", 3, 0)])
    network.play(associator, recorded(network))
    assert named(associator) == [(index, "sensor") for index in DEAF]
    return associator


def test_a_station_too_noisy_to_have_felt_it_is_not_named(network):
    network.reported_noise_m_s2[:] = 0.04
    associator = network.associator()
    assert network.play(associator, recorded(network, Quake(0, 0, 4.5))) and named(associator) == []


def test_a_named_station_is_not_waited_for_to_bear_shaking_out():
    network = Network([(0, 0), (8, 0), *((km * np.sin(km), km * np.cos(km)) for km in range(40, 75, 5))])
    network.reported_noise_m_s2 = np.full(len(network.channels), 1e-4)
    associator, alone = (
        network.associator([network.site("town", 0, 0)]),
        shaking(network.channels[0], 600, [5]),
    )
    network.play(associator, recorded(network, deaf=[1]) + alone)
    assert any(one.alert and seconds(one.detected_at) == 600 for one in network.warnings)

    network.play(network.associator([network.site("town", 0, 0)]), alone)
    assert network.warnings == []


def test_a_mended_station_counts_at_once_in_the_next_earthquake(network, associator):
    later = replace(QUAKE, origin_s=1500)
    versions = only(network.play(associator, recorded(network, later, deaf=[3]), step_s=5))
    assert "XX.S0001" in versions[0].stations and named(associator) == [(3, "sensor")]


def test_an_alarm_clears_a_station_and_so_does_a_reload(network, associator):
    for one in arrival(network.channels[1], 200, alarm_after_s=1) + arrival(network.channels[2], 260):
        associator.feed(one)
    assert named(associator) == [(2, "sensor"), (3, "sensor")]
    associator.reconfigure(NetworkSettings(), (), network.inventory)
    assert named(associator) == []


def test_a_wrong_gain_takes_the_place_of_a_suspect_sensor(network, associator):
    network.reported_noise_m_s2[1] = 1e-10
    associator.cover(network.coverage(200))
    assert named(associator) == [(1, "gain"), (2, "sensor"), (3, "sensor")]


def test_two_knocks_far_apart_make_no_event_among_silent_stations():
    network = Network.grid(100, 8)
    knock = {"alarm_after_s": 0.5, "peaks": [(0.5, 1e-4, 0.5), (1.0, 1e-4, 0.5)]}
    knocks = arrival(network.channels[22], 10, **knock) + arrival(network.channels[77], 14, **knock)
    assert network.play(network.associator(), knocks) == []
