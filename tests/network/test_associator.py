import gc
import random
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from firstbreak.inventory.sensors import Inventory
from firstbreak.messages import parse
from firstbreak.network import pick_store, picks
from firstbreak.network.geometry import coordinates
from firstbreak.network.settings import Layer, NetworkSettings, Site
from support.simulated_network import EPOCH_S, Network, Quake, arrival, by_id, only, run, seconds

OFFSHORE = Quake(10, -30, 5.5)
HARD_PEAKS = [(0.5, 1e-4, 0.1), (2.0, 2e-4, 0.1)]


@pytest.mark.parametrize("centre", [(17, -100), (-17, 179.99), (52, -180), (89.8, 30)])
def test_locates_and_sizes_an_offshore_earthquake_anywhere_on_earth(centre):
    network = Network.coast(centre=centre)
    last = only(run(network, OFFSHORE))[-1]
    assert network.miss_km(last, OFFSHORE) < min(6, last.uncertainty_km)
    assert seconds(last.origin_time) == pytest.approx(OFFSHORE.origin_s, abs=1.5)
    assert last.magnitude == pytest.approx(5.5, abs=0.3)
    assert -180 <= last.longitude <= 180


def test_versions_count_up_to_one_final_and_are_few():
    versions = only(run(Network.grid(100, 25), Quake(5, 5, 6.0)))
    assert [event.version for event in versions] == list(range(1, len(versions) + 1))
    assert [event.status for event in versions] == ["active"] * (len(versions) - 1) + ["final"]
    assert [event.detected_at for event in versions] == sorted(event.detected_at for event in versions)
    assert len(versions[-1].stations) > 90 and len(versions) < 25
    assert all(parse(event.to_json()) == event for event in versions)


def test_detected_at_is_no_earlier_than_the_data_used():
    network = Network.coast()
    observations = sorted(network.record(OFFSHORE), key=lambda found: found.detected_at)
    associator = network.associator()
    associator.cover(network.coverage(100))  # far ahead, as in a scan
    answers = [(found, event) for found in observations for event in associator.feed(found)]
    assert answers and all(event.detected_at == found.detected_at for found, event in answers)


def test_two_strong_stations_are_enough_unless_the_settings_say_three():
    first = [only(run(Network.coast(), Quake(0, -10, 6), min_strong_stations=n))[0] for n in (2, 3)]
    assert len(first[0].stations) == 2 and len(first[1].stations) >= 3


def test_three_marginal_triggers_are_chance_unless_the_operator_accepts_that():
    network = Network([(0, 0), (20, 0), (10, 17)])
    weak = [
        found
        for channel, onset_s in zip(network.channels, (10, 13.1, 12.9), strict=True)
        for found in arrival(channel, onset_s, peaks=[(0.5, 0.0, 5e-4)])
    ]
    assert network.play(network.associator(), weak) == []
    assert len(only(network.play(network.associator(false_events_per_year=1e6), weak))[-1].stations) == 3


def test_channels_of_one_station_count_once():
    network = Network.coast()
    names = [f"XX.S0003..{code}" for code in ("HNZ", "HNE", "HNN", "HHZ")]
    found = [o for n, name in enumerate(names) for o in arrival(name, 10 + 0.3 * n, alarm_after_s=0.5)]
    assert network.play(network.associator(), found) == []


def strong_pair(network):
    first, second = network.channels[5:7]
    return [
        *arrival(first, 10, alarm_after_s=0.5, peaks=HARD_PEAKS),
        *arrival(second, 11, alarm_after_s=0.5, peaks=HARD_PEAKS),
    ]


def test_is_cancelled_when_healthy_neighbours_stay_silent():
    network = Network.coast()
    site = Site(name="near", latitude=17, longitude=-100, min_mmi=1)
    versions = only(network.play(network.associator([site]), strong_pair(network)))
    assert versions[0].sites[0].alert
    assert versions[-1].status == "cancelled" and not versions[-1].sites[0].alert
    assert seconds(versions[-1].detected_at) < 40


def test_weak_picks_scattered_among_silent_stations_are_no_event():
    network, quake = Network.grid(100, 25), Quake(0, 0, 4.0)
    triggers = sorted(
        (o for o in network.record(quake, s_triggers=0) if o.type == "trigger"), key=lambda o: o.onset
    )

    def weak(chosen):
        return [o for t in chosen for o in arrival(t.channel, seconds(t.onset), peaks=[(0.5, 1e-8, 1e-3)])]

    assert network.play(network.associator(), weak(triggers[:7]))
    assert network.play(network.associator(), weak(triggers[:1] + triggers[8:28:3])) == []


def test_dead_stations_are_no_evidence():
    network = Network.coast()
    assert (
        only(network.play(network.associator(), strong_pair(network), listening=[5, 6]))[-1].status == "final"
    )


def test_a_station_that_often_alarms_by_itself_is_believed_less():
    network = Network.coast()
    habit = [
        found
        for start_s in range(0, 20_000, 400)
        for channel, lag_s in zip(network.channels[5:7], (0, 200), strict=True)
        for found in arrival(channel, start_s + lag_s, alarm_after_s=0.5, peaks=HARD_PEAKS)
    ]
    later = shifted(strong_pair(network), timedelta(seconds=20_500))
    assert network.play(network.associator(), later, step_s=20)
    assert network.play(network.associator(), habit + later, step_s=20) == []


def test_coverage_from_before_a_restart_is_not_taken_for_a_quiet_day():
    network = Network.grid(100, 25)
    associator = network.associator()
    coverage = network.coverage(0)
    associator.cover(replace(coverage, since_ns=coverage.since_ns - 10**15))
    weak = network.record(Quake(0, 0, 4.0), s_triggers=0)
    first_three = sorted((o for o in weak if o.type == "trigger"), key=lambda o: o.onset)[:3]
    assert network.play(associator, first_three) == []


def test_min_magnitude():
    assert run(Network.coast(), Quake(0, -5, 3.5), min_magnitude=4.5) == []
    assert only(run(Network.coast(), Quake(0, -5, 5.5), min_magnitude=4.5))[0].magnitude >= 4.5


@pytest.mark.parametrize("network", [Network.grid(4, 12), Network.coast(), Network.grid(100, 25)])
@pytest.mark.parametrize("has_inventory", [True, False])
def test_a_glitch_on_all_stations_is_no_event(network, has_inventory):
    jitter = random.Random(0)
    found = [
        observation
        for instant_s in (20, 22.5)
        for channel in network.channels
        for observation in arrival(
            channel, jitter.gauss(instant_s, 0.02), alarm_after_s=0.5, peaks=HARD_PEAKS
        )
    ]
    assert network.play(network.associator(inventory=None if has_inventory else Inventory()), found) == []


@pytest.mark.parametrize("network", [Network.grid(6, 12), Network.coast(), Network.grid(100, 25)])
@pytest.mark.parametrize("slowness", [(0.05, 0.03), (-0.02, 0.07)])
def test_a_distant_earthquake_is_no_event(network, slowness):
    jitter = random.Random(0)
    found = [
        observation
        for phase_s in (40, 48, 70)
        for channel, place_km in zip(network.channels, network.east_north_km, strict=True)
        for observation in arrival(
            channel,
            jitter.gauss(phase_s + place_km @ slowness, 0.15),
            alarm_after_s=0.6,
            peaks=[(0.5, 1e-6, 5e-5), (2.0, 5e-6, 2e-4)],
        )
    ]
    assert network.play(network.associator(), found) == []


def test_clipped_channels_are_left_out_of_the_size():
    network = Network.coast()
    clipped = {"clipped": True, "displacement_m": 1.0, "acceleration_m_s2": 20.0}
    found = [
        o.model_copy(update=clipped) if o.type == "amplitude" and o.channel in network.channels[2:10] else o
        for o in network.record(OFFSHORE)
    ]
    assert only(network.play(network.associator(), found))[-1].magnitude == pytest.approx(5.5, abs=0.4)


def test_without_sensitivities_there_is_a_place_and_no_size():
    network = Network.coast()
    inventory = Inventory(replace(sensor, sensitivity=None) for sensor in network.inventory)
    found = [o for o in network.record(OFFSHORE) if o.type != "amplitude"]
    site = Site(name="city", latitude=19, longitude=-100)
    last = only(network.play(network.associator([site], inventory), found))[-1]
    assert network.miss_km(last, OFFSHORE) < 8 and last.magnitude is None
    assert last.sites[0].s_arrival and last.sites[0].mmi is None and not last.sites[0].alert


def test_the_users_layers_are_used():
    network, quake = Network.grid(16, 20), Quake(4, -3, 5.0, depth_km=8)
    slant_km = np.hypot(np.hypot(*(network.east_north_km - (4, -3)).T), 8)
    found = [
        observation
        for channel, km in zip(network.channels, slant_km, strict=True)
        for observation in arrival(channel, 10 + km / 3.8, alarm_after_s=0.5)
    ]
    layers = (Layer(top_km=0, vp_km_s=3.8, vs_km_s=2.1),)
    last = only(network.play(network.associator(layers=layers), found))[-1]
    assert network.miss_km(last, quake) < 2 and len(last.stations) == 16
    assert seconds(last.origin_time) == pytest.approx(10, abs=0.6)


def test_each_site_has_its_own_countdown_and_threshold():
    network, quake = Network.coast(), Quake(0, -30, 7.0)
    latitude, longitude = coordinates(network.plane.place(0, 270))
    sites = [Site(name=f"from {mmi}", latitude=latitude, longitude=longitude, min_mmi=mmi) for mmi in (3, 6)]
    versions = only(network.play(network.associator(sites), network.record(quake)))
    eager, calm = versions[-1].sites
    assert eager.distance_km == pytest.approx(300, abs=6) and 3.5 < eager.mmi < 5
    assert eager.alert and not calm.alert
    assert seconds(eager.s_arrival) == pytest.approx(10 + 76.5, abs=3)
    for event in versions:
        lead = event.sites[0].s_arrival - event.detected_at
        assert event.sites[0].warning_s == pytest.approx(lead.total_seconds(), abs=0.06)


def test_new_settings_apply_to_an_event_under_way():
    network = Network.coast()
    associator = network.associator()
    assert network.play(associator, network.record(OFFSHORE), until_s=25)[-1].sites == []
    associator.reconfigure(NetworkSettings(), [Site.parse("new=19,-99")])
    (final,) = associator.finish()
    assert final.status == "final" and final.sites[0].name == "new"
    assert associator.finish() == []


def test_repeats_and_the_pace_of_the_clock_change_nothing():
    network = Network.coast()
    found = network.record(OFFSHORE)
    expected = network.play(network.associator(), found)
    assert network.play(network.associator(), found + found) == expected
    assert network.play(network.associator(), found, step_s=0.1) == expected
    assert network.play(network.associator(), found, step_s=5) == expected


def test_late_stations_give_the_same_event():
    network = Network.grid(36, 20)
    found, quake = network.record(Quake(5, 5, 5.5)), Quake(5, 5, 5.5)
    prompt = only(network.play(network.associator(), found))[-1]
    for seed in range(3):
        delays_s = dict(zip(network.channels, np.random.default_rng(seed).uniform(0, 6, 36), strict=True))
        late = only(network.play(network.associator(), found, delays_s=delays_s))[-1]
        assert late.status == "final" and sorted(late.stations) == sorted(prompt.stations)
        assert network.miss_km(late, quake) < 3


def test_any_order_at_all_gives_one_event():
    network = Network.coast()
    found = network.record(OFFSHORE, s_triggers=0)
    for seed in range(5):
        random.Random(seed).shuffle(found)
        associator = network.associator()
        last = only([event for o in found for event in associator.feed(o)] + associator.finish())[-1]
        assert network.miss_km(last, OFFSHORE) < 10 and last.magnitude == pytest.approx(5.5, abs=0.4)


def shifted(observations, by):
    def move(found):
        ids = {name: f"{getattr(found, name)}{by}" for name in ("id", "trigger_id") if hasattr(found, name)}
        times = {name: getattr(found, name) + by for name in ("onset", "detected_at") if hasattr(found, name)}
        return found.model_copy(update=ids | times)

    return [move(found) for found in observations]


def test_a_backlog_among_live_data_is_its_own_event():
    network = Network.coast()
    live = sorted(network.record(OFFSHORE, s_triggers=0), key=lambda found: found.detected_at)
    backlog = sorted(shifted(live, timedelta(hours=-1)), key=lambda found: found.channel)
    associator, events = network.associator(), []
    for new, old in zip(live, backlog, strict=True):
        events += associator.advance(round(new.detected_at.timestamp() * 1e9))
        events += associator.feed(new) + associator.feed(old)
    events += associator.advance((EPOCH_S + 300) * 10**9)
    finals = sorted((versions[-1] for versions in by_id(events)), key=lambda event: event.origin_time)
    assert [round(seconds(event.origin_time) / 10) for event in finals] == [-359, 1]
    assert all(event.status == "final" and len(event.stations) == 12 for event in finals)


@pytest.mark.parametrize("years", [-40, 3, 5000])
def test_one_station_with_a_wrong_clock_disturbs_nothing(years):
    network = Network.coast()
    found = sorted(network.record(OFFSHORE), key=lambda o: o.detected_at)
    associator, events = network.associator(), []
    for observation in found:
        events += associator.advance(round(observation.detected_at.timestamp() * 1e9))
        if observation.channel == network.channels[6]:
            (observation,) = shifted([observation], timedelta(days=365 * years))
        events += associator.feed(observation)
    last = only(events + associator.advance((EPOCH_S + 200) * 10**9))[-1]
    assert last.status == "final" and len(last.stations) == 11 and 60 < seconds(last.detected_at) < 120


def test_shards_may_each_cover_their_own_channels():
    network = Network.coast()
    associator, whole = network.associator(), network.coverage(60)
    for part in (slice(0, None, 2), slice(1, None, 2)):
        associator.cover(type(whole)(whole.channels[part], whole.since_ns[part], whole.until_ns[part]))
    associator.advance(EPOCH_S * 10**9)
    events = [
        e for o in sorted(strong_pair(network), key=lambda o: o.detected_at) for e in associator.feed(o)
    ]
    assert only(events + associator.advance((EPOCH_S + 60) * 10**9))[-1].status == "cancelled"


def test_the_id_follows_from_the_first_arrival_and_is_one_topic_level():
    network = Network.coast()
    assert (
        only(network.play(network.associator(), strong_pair(network)))[0].id
        == "event-20231114T221330-XX-S0005"
    )
    names = ["X/.#A..HHZ", "X/.+B..HHZ"]
    found = [
        o for n, name in enumerate(names) for o in arrival(name, 10 + n, alarm_after_s=0.5, peaks=HARD_PEAKS)
    ]
    assert not set(only(network.play(network.associator(), found))[0].id) & set("/#+ ")


def test_drills_make_no_event():
    network = Network.coast()
    assert (
        network.play(
            network.associator(), [o.model_copy(update={"test": True}) for o in strong_pair(network)]
        )
        == []
    )


def test_memory_is_bounded_even_if_the_clock_never_moves(monkeypatch):
    monkeypatch.setattr(pick_store, "MAX_PICKS", 200)
    network = Network.grid(20, 25)
    associator = network.associator()
    for number in range(2000):
        associator.feed(arrival(network.channels[number % 20], 100.0 * number)[0])
    assert sum(len(station.picks) for station in associator._context.roster.stations) == 200


def test_everything_is_forgotten_in_time():
    def count():
        gc.collect()
        return sum(type(thing) is picks.Pick for thing in gc.get_objects())

    network, before = Network.coast(), count()
    associator = network.associator()
    assert network.play(associator, network.record(OFFSHORE, coda_triggers=2), until_s=1200, step_s=5)
    assert count() <= before


def test_starting_imports_neither_obspy_nor_scipy():
    code = (
        "import sys, firstbreak.network.associator, firstbreak.inventory.reader;"
        "from firstbreak.network.traveltimes import travel_times; travel_times(());"
        "assert not {'obspy', 'scipy', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("before_m_s2", [float("nan"), -1e-5])
def test_an_impossible_noise_level_does_not_cost_the_earthquake(before_m_s2):
    network, wrong = Network.coast(), {"acceleration_before_m_s2": before_m_s2}
    observations = [
        found.model_copy(update=wrong) if found.type == "amplitude" else found
        for found in network.record(OFFSHORE)
    ]
    last = only(network.play(network.associator(), observations, until_s=60))[-1]
    assert last.magnitude == pytest.approx(5.5, abs=0.3)


def test_arrivals_in_the_same_instant_are_listed_by_name_so_that_two_daemons_agree():
    ring = [(20 * np.sin(turn), 20 * np.cos(turn)) for turn in np.arange(8) * np.pi / 4]
    network = Network([(0, 0), *ring, (40, 0), (0, -50)])
    picks = network.record(Quake(0, 0, 5.5), s_triggers=0, onset_error_s=0)
    arrivals = only(network.play(network.associator(), picks))[-1].arrivals
    assert len({one.time for one in arrivals}) < len(arrivals) - 4
    assert arrivals == sorted(arrivals, key=lambda one: (one.time, one.channel))
