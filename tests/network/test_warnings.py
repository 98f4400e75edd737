"""What a site is told, from events and from the shaking that stations measure."""

from dataclasses import replace

import numpy as np
import pytest

from firstbreak.inventory.sensors import Inventory
from firstbreak.network.nearby import HOLD_S
from firstbreak.network.settings import NetworkSettings
from firstbreak.network.warnings import CLOCK_STEP_S
from support.simulated_network import Network, Quake, arrival, only, seconds, shaking


def told(network, sites, observations, **options):
    """The warnings of each site, and the events."""
    events = network.play(network.associator(sites), observations, **options)
    return {site.name: [one for one in network.warnings if one.site == site.name] for site in sites}, events


def worst(warnings):
    return max((one.mmi for one in warnings if one.alert), default=None)


def test_one_station_at_the_site_is_enough():
    network = Network([(0, 0)])
    warnings, events = told(
        network, [network.site("home", 0, 0)], shaking(network.channels[0], 10, [2.5, 4, 6, 3])
    )
    *alerts, end = warnings["home"]
    assert events == []
    assert [(seconds(one.detected_at), one.mmi) for one in alerts[:3]] == [(11, 4), (12, 4), (12, 6)]
    assert {(one.basis, one.event_id, one.s_arrival) for one in alerts} == {("shaking", None, None)}
    assert all(one.alert and one.valid_until > one.detected_at for one in alerts)
    assert np.diff([seconds(one.detected_at) for one in [*alerts, end]]).max() == 1
    assert not end.alert and seconds(end.detected_at) == 13 + HOLD_S + 1
    assert len({one.id for one in warnings["home"]}) == len(alerts) + 1


def test_shaking_is_damped_with_distance_and_raised_on_soft_ground():
    network = Network([(0, 0)])
    sites = [network.site(f"{km} km", km, 0) for km in (0, 20, 55, 70)]
    sites += [network.site("soft", 0, 55, amplification_mmi=1.5), network.site("stoic", 0, 0, min_mmi=6.5)]
    warnings, _ = told(network, sites, shaking(network.channels[0], 10, [6]))
    assert list(map(worst, warnings.values())) == [6, 5.5, 4.5, None, 6, None]


def test_long_shaking_is_carried_to_a_far_site_unless_a_station_speaks_for_it():
    network = Network([(0, 0), (-130, 0)])
    sites = [network.site("alone", 110, 0), network.site("served", -110, 0), network.site("beyond", 0, 250)]
    warnings, _ = told(network, sites, shaking(network.channels[0], 10, [7] * 12))
    assert list(map(worst, warnings.values())) == [4.6, None, None]
    assert seconds(warnings["alone"][0].detected_at) == 19 and not warnings["alone"][-1].alert


def test_a_station_that_no_neighbour_bears_out_warns_nobody():
    network = Network([(0, 0), (15, 0), (0, 15)])
    sites, alone = [network.site("town", 3, 3)], shaking(network.channels[0], 10, [7] * 15)
    assert told(network, sites, alone)[0]["town"] == []

    faint = shaking(network.channels[1], 12, [2.0] * 5, is_felt=False)
    assert worst(told(network, sites, alone + faint)[0]["town"]) < 4

    warnings = told(network, sites, alone + shaking(network.channels[1], 12, [5.5] * 5))[0]["town"]
    assert (seconds(warnings[0].detected_at), worst(warnings)) == (12, 7)


def test_a_dead_neighbour_is_not_waited_for():
    network = Network([(0, 0), (15, 0)])
    associator = network.associator([network.site("town", 0, 0)])
    associator.cover(network.coverage(-50))
    network.play(associator, shaking(network.channels[0], 100, [5] * 3), listening=[0])
    assert worst(network.warnings) == 5


@pytest.mark.parametrize(("lag_s", "mmi"), [(25, 6), (45, None)])
def test_shaking_that_a_lagging_station_measured_long_ago_sounds_no_siren(lag_s, mmi):
    network = Network([(0, 0)])
    associator = network.associator([network.site("home", 0, 0)])
    associator.cover(network.coverage(11))
    associator.advance(network.clock_ns(10 + lag_s))
    assert (
        worst([one for found in shaking(network.channels[0], 10, [6]) for one in associator.feed(found)])
        == mmi
    )


def test_a_p_wave_warns_the_stations_own_ground_and_a_knock_does_not():
    network = Network([(0, 0)])
    sites = [network.site("home", 0, 0), network.site("away", 40, 0)]

    def onset(metres):
        found = arrival(network.channels[0], 10, alarm_after_s=0.5, peaks=[(1.0, metres, 0.2)])
        return [*found[:-1], found[-1].model_copy(update={"acceleration_before_m_s2": 1e-3})]

    warnings, _ = told(network, sites, onset(5e-4))
    assert seconds(warnings["home"][0].detected_at) == 11 and 4.5 < worst(warnings["home"]) < 6
    assert warnings["away"] == []
    assert told(network, sites, onset(1e-6))[0]["home"] == []


def test_a_far_site_is_warned_until_its_shaking_has_passed_though_the_event_is_long_final():
    network = Network.coast()
    city = network.site("city", 0, 380, amplification_mmi=2)
    warnings, events = told(network, [city], network.record(Quake(0, -20, 7.0)), until_s=300)
    *alerts, end = warnings["city"]
    last = only(events)[-1]
    assert {(one.basis, one.event_id) for one in alerts} == {("source", last.id)}
    assert seconds(alerts[0].s_arrival) - seconds(alerts[0].detected_at) > 70
    assert last.detected_at < alerts[-1].s_arrival < end.detected_at and not end.alert


def test_a_small_shock_does_not_lower_or_end_the_warning_of_a_large_one():
    network = Network.grid(100, 30)
    large, small = Quake(-120, 0, 7.0), Quake(115, 100, 4.0, origin_s=20)
    site = network.site("town", 100, 100)
    warnings, events = told(network, [site], network.record(large) + network.record(small))
    assert len({one.id for one in events}) == 2
    during = [one for one in warnings["town"] if 40 <= seconds(one.detected_at) <= 90]
    assert len(during) >= 50 and all(one.alert and one.event_id == events[0].id for one in during)


def test_shaking_from_a_backlog_warns_nobody():
    network = Network([(0, 0)])
    associator = network.associator([network.site("home", 0, 0)])
    network.play(associator, [], until_s=600, step_s=10)
    assert [associator.feed(one) for one in shaking(network.channels[0], 100, [7])] == [[]]
    assert [one.mmi for one in associator.feed(shaking(network.channels[0], 590, [7])[0])] == [7]


@pytest.mark.parametrize("ahead_s", [25, 3600])
def test_a_clock_that_runs_ahead_does_not_end_or_prolong_another_sites_warning(ahead_s):
    network = Network([(0, 0), (500, 0)])
    associator = network.associator([network.site("home", 0, 0)])
    right, wrong = (
        shaking(network.channels[0], 10, [5] * 3),
        shaking(network.channels[1], 12 + ahead_s, [2.2]),
    )
    network.play(associator, right, until_s=13)
    sent = associator.feed(wrong[0])
    for now_s in range(13, 90):
        sent += [one.model_copy(update={"id": now_s}) for one in associator.advance(network.clock_ns(now_s))]
    assert [one.id for one in sent] == list(range(13, 34)) and not sent[-1].alert


def warned_at(associator, network, clock_s):
    """For each time that the data clock is given in turn: whether an alert was sent."""
    return [
        any(one.type == "warning" and one.alert for one in associator.advance(network.clock_ns(now_s)))
        for now_s in clock_s
    ]


def a_city_warned_for_long():
    network = Network.coast()
    associator = network.associator([network.site("city", 0, 380, amplification_mmi=2)])
    network.play(associator, network.record(Quake(0, -20, 7.0)), until_s=60)
    return network, associator


@pytest.mark.parametrize("step_s", [-3600, -120, -20, 20, 55, 120, 3600])
def test_one_wrong_step_of_the_data_clock_does_not_drop_a_warning(step_s):
    network, associator = a_city_warned_for_long()
    warned = warned_at(associator, network, [60, 61 + step_s, *range(62, 300)])
    assert all(warned[2:90]) and not any(warned[-90:])


@pytest.mark.parametrize("step_s", [-3600, -120, -40, -8])
def test_a_lasting_step_back_keeps_the_repeats_and_prolongs_the_warning_by_under_a_minute(step_s):
    unstepped_s = sum(warned_at(*a_city_warned_for_long()[::-1], range(60, 300)))
    warned = warned_at(*a_city_warned_for_long()[::-1], range(60 + step_s, 300 + step_s))
    assert all(warned[:unstepped_s]) and not any(warned[unstepped_s + CLOCK_STEP_S :])


@pytest.mark.parametrize("step_s", [-3600, -40])
def test_measured_shaking_goes_on_warning_across_a_step_back(step_s):
    network = Network([(0, 0)])
    associator = network.associator([network.site("home", 0, 0)])
    network.play(associator, shaking(network.channels[0], 10, [5] * 3), until_s=13)
    warned = warned_at(associator, network, range(13 + step_s, 80 + step_s))
    assert all(warned[:15]) and not any(warned[-20:])


def test_an_event_from_clocks_that_run_ahead_does_not_warn_until_they_are_reached():
    network = Network.coast()
    associator = network.associator([network.site("town", 0, 30)])
    network.play(associator, [], until_s=5)
    found = sorted(network.record(Quake(0, -20, 6.0, origin_s=2000)), key=lambda one: one.detected_at)
    associator.cover(network.coverage(2010))
    sent = [one for observation in found for one in associator.feed(observation)]
    assert any(one.type == "warning" for one in sent)
    assert not any(warned_at(associator, network, range(5, 200))[-100:])


def test_shaking_with_a_future_date_before_any_clock_does_not_mute_the_site():
    network = Network([(0, 0)])
    associator = network.associator([network.site("home", 0, 0)])
    associator.feed(shaking(network.channels[0], 10**6, [7])[0])
    network.play(associator, shaking(network.channels[0], 100, [5] * 5), until_s=200)
    ends_s = [seconds(one.detected_at) for one in network.warnings if not one.alert]
    assert len(ends_s) == 2 and ends_s[0] < 30
    assert {one.mmi for one in network.warnings if 100 <= seconds(one.detected_at) < 120} == {5}


def test_a_neighbour_that_died_with_its_clock_ahead_is_not_waited_for():
    network = Network([(0, 0), (15, 0)])
    associator = network.associator([network.site("town", 0, 0)])
    associator.cover(network.coverage(10**6, listening=[1]))
    network.play(associator, shaking(network.channels[0], 100, [5] * 3), listening=[0])
    assert worst(network.warnings) == 5


def test_neighbours_with_no_sensitivity_do_not_hide_one_that_has():
    network = Network([(0, 0), (20, 0), *((km, 1) for km in range(1, 9))])
    sensors = list(network.inventory)
    sensors[2:] = [replace(one, sensitivity=None) for one in sensors[2:]]
    associator = network.associator([network.site("town", 0, 0)], Inventory(sensors))
    network.play(associator, shaking(network.channels[0], 10, [7] * 5))
    assert network.warnings == []


def test_a_reload_may_drop_a_station_that_is_shaking():
    network = Network([(0, 0), (500, 0)])
    sites = [network.site("home", 0, 0)]
    associator = network.associator(sites)
    network.play(associator, shaking(network.channels[0], 10, [5] * 3), until_s=13)
    associator.reconfigure(NetworkSettings(), sites, Inventory(list(network.inventory)[1:]))
    assert [one.alert for one in associator.advance(network.clock_ns(14))] == [False]


def test_a_second_of_shaking_that_is_sent_again_counts_once():
    network = Network([(0, 0)])
    repeated = shaking(network.channels[0], 10, [7] * 3) * 5
    assert told(network, [network.site("far", 110, 0)], repeated)[0]["far"] == []


def test_a_link_that_fails_and_then_sends_its_backlog_does_not_shorten_a_warning():
    unbroken = warned_at(*a_city_warned_for_long()[::-1], range(60, 300))
    clock_s = [*range(60, 130), *range(62, 136, 6), *range(136, 300)]
    assert warned_at(*a_city_warned_for_long()[::-1], clock_s)[-160:] == unbroken[-160:]


def test_a_new_associator_goes_on_warning_of_an_event_that_is_final():
    network = Network.coast()
    sites = [network.site("city", 0, 380, amplification_mmi=2)]
    first, second = network.associator(sites), network.associator(sites)
    last = network.play(first, network.record(Quake(0, -20, 7.0)), until_s=95)[-1]
    second.recall(last)
    warned = warned_at(second, network, range(95, 300))
    assert last.status == "final" and warned[0] and warned == warned_at(first, network, range(95, 300))


def test_noise_at_the_floor_of_the_scale_bears_no_knock_out():
    network = Network([(0, 0), (25, 0)])
    noise = shaking(network.channels[1], 10, [1.0] * 5, is_felt=False)
    knock = shaking(network.channels[0], 10, [6] * 3)
    assert told(network, [network.site("town", 0, 0)], knock + noise)[0]["town"] == []


def test_a_knock_on_two_stations_in_one_building_is_no_event_and_warns_nobody():
    network = Network([(0, 0), (0.02, 0), (0, 0.03), (25, 0), (0, 28), (-60, 10)])
    knock = []
    for number, channel in enumerate(network.channels[:3]):
        knock += arrival(channel, 10 + number / 100, alarm_after_s=0.5, peaks=[(0.5, 1e-4, 3), (1, 1e-4, 3)])
        knock += shaking(channel, 11, [6] * 2)
    warnings, events = told(network, [network.site("town", 0, 15)], knock)
    assert (warnings["town"], events) == ([], [])
