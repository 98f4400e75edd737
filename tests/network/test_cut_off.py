"""Stations that stop in the shaking. `python -m benchmarks.cut_off` plays more."""

import math

import numpy as np
import pytest

from firstbreak.detection.evidence import Coverage
from firstbreak.network.relations import displacement_magnitude
from firstbreak.network.roster import Roster
from support.cut_off import Outage, played
from support.disturbed import judged, truth_of
from support.scorers import accused, size, versions_by_event
from support.simulated_network import EPOCH_S, Network

ELBISTAN, OAXACA, KAIKOURA = "elbistan_2023_M7.6", "openeew_2020-06-23_M7.4", "kaikoura_2016_M7.8"


@pytest.mark.parametrize(
    ("name", "outage", "share"),
    [
        (OAXACA, Outage("s", 4), 0.25),
        (OAXACA, Outage("s", 4, 60), 0.5),
        (ELBISTAN, Outage("p", 5), 0.7),
        (ELBISTAN, Outage("p", 5, 40), 0.7),
    ],
)
def test_a_great_earthquake_is_sized_past_the_stations_that_it_cut_off(name, outage, share):
    with accused() as suspects:
        source, _ = judged(name, *played(name, outage, share))
    assert abs(source["magnitude_error"]) <= 0.4
    # Two of Elbistan's records begin in mid-shaking.
    assert {station for station, _ in suspects} <= {"TK.0209", "TK.2715"}


def test_a_size_from_stations_that_all_stopped_says_how_unsure_it_is():
    messages, _ = played(KAIKOURA, Outage("p", 5), 0.7)
    last = max((versions[-1] for versions in versions_by_event(messages)), key=size)
    assert 1 < truth_of(KAIKOURA)["magnitude"] - size(last) < 1.5 * last["magnitude_uncertainty"]


def test_what_a_station_missed_is_its_gap_and_all_after_it_stopped_but_not_a_late_packet():
    network = Network([(0, 0)])
    roster = Roster(network.inventory)

    def missed_s(listening_s, now_s):
        since_ns, until_ns = (np.array([network.clock_ns(time_s)]) for time_s in listening_s)
        roster.cover(Coverage(network.channels, since_ns, until_ns, None))
        return roster.missed_s(roster.stations[0], EPOCH_S + 10, EPOCH_S + 60, EPOCH_S + now_s)

    assert missed_s((0, 20), 25) == 0
    assert missed_s((0, 20), 30) == 40
    assert missed_s((0, 45), 46) == 0  # its backlog has come
    assert missed_s((50, 52), 53) == 5
    assert missed_s((50, 70), 71) == 5


def test_far_off_the_long_periods_fall_as_tsuboi_has_it():
    near, far = (displacement_magnitude(1e-3, km, 10) for km in (300, 600))
    assert far - near == pytest.approx(1.73 * math.log10(2))
    assert displacement_magnitude(1e-3, 201, 10) == pytest.approx(
        displacement_magnitude(1e-3, 199, 10), abs=0.01
    )
