"""Real earthquakes over links that lag or stall. `python -m benchmarks.live` plays them all."""

import pytest
from obspy import UTCDateTime

from support.disturbed import judged, truth_of
from support.scorers import size, versions_by_event
from support.simulated_network import Network, Quake, only, seconds
from support.telemetry import Links, Stall, delivered

FULL_RECORDS = Links(packet_s=None, slow_share=0.1)
MOST_STALL = Links(stall=Stall(3, 100, 0.7))


@pytest.mark.parametrize(
    "links", [Links(stall=Stall(8, 90)), MOST_STALL._replace(seed=1)], ids=["all", "most"]
)
def test_a_great_earthquake_that_cuts_its_links_is_sized_when_they_return(links):
    messages, sites = delivered("kaikoura_2016_M7.8", links, 24)
    (versions,) = versions_by_event(messages, 5)
    assert versions[-1]["status"] == "final"
    assert abs(judged("kaikoura_2016_M7.8", messages, sites)[0]["magnitude_error"]) < 0.4


def test_an_event_whose_stations_never_return_still_ends():
    network = Network.coast()
    associator, coverage = network.associator(), network.coverage
    network.coverage = lambda until_s, listening: coverage(min(until_s, 25), listening)
    heard = [one for one in network.record(Quake(0, -20, 6.0)) if seconds(one.detected_at) < 25]
    last = only(network.play(associator, heard, until_s=400))[-1]
    assert last.status == "final" and 300 < seconds(last.detected_at) < 330


def test_stations_that_always_lag_hold_an_event_up_no_longer_than_their_lag():
    network = Network.coast()
    lags_s = dict.fromkeys(network.channels[::2], 35)
    last = only(network.play(network.associator(), network.record(Quake(0, -20, 5.0)), delays_s=lags_s))[-1]
    assert last.status == "final" and seconds(last.detected_at) < 15 + 60 + 35


@pytest.mark.parametrize(
    ("name", "links"),
    [("openeew_2018-01-29_M4.6", FULL_RECORDS), ("openeew_2020-03-30_M5.1", MOST_STALL)],
    ids=["full records", "a backlog"],
)
def test_s_waves_that_come_in_late_make_no_second_event(name, links):
    assert len(versions_by_event(delivered(name, links, 40)[0], 3.5)) == 1


def test_an_earthquake_that_is_found_anew_from_wrong_clocks_keeps_its_id():
    (versions,) = versions_by_event(delivered("elbistan_2023_M7.6", FULL_RECORDS._replace(seed=1), 40)[0], 5)
    assert versions[-1]["status"] == "final" and versions[-1]["magnitude"] == pytest.approx(7.6, abs=0.4)


def test_a_foreshock_that_a_main_shock_has_swollen_does_not_silence_it():
    name, links = "elbistan_2023_M7.6", Links(slow_share=0.1, swapped_share=0.05, seed=33)
    versions = max(versions_by_event(delivered(name, links, 24)[0]), key=lambda each: size(each[-1]))
    assert UTCDateTime(versions[0]["detected_at"]) - UTCDateTime(truth_of(name)["time"]) < 17


def test_a_main_shock_that_was_first_told_as_its_foreshock_keeps_that_id():
    messages, _ = delivered("elbistan_2023_M7.6", Links(slow_share=0.3, slow_s=25, seed=39), 24)
    (versions,) = versions_by_event(messages, 6)
    assert versions[-1]["status"] == "final"


def test_a_size_that_is_lost_for_a_moment_while_the_place_moves_is_not_told_as_lost():
    messages, _ = delivered("elbistan_2023_M7.6", Links(slow_share=0.3, slow_s=25, seed=11), 24)
    large = [version for versions in versions_by_event(messages, 6) for version in versions]
    assert large and all(version["magnitude"] for version in large)
