"""Real records, through `scan`. The bounds on the scorers' figures are there to catch a regression."""

import json
from itertools import accumulate

import pytest
from obspy import UTCDateTime

from support.disturbed import Copy, figures, played, truth_of, worst_fall
from support.needs import need_shared
from support.scorers import on_stations, scored, scorer, size, versions_by_event


def quake(name, least_magnitude):
    """The true origin, the messages, and the versions of the one event that grew so large."""
    messages = scored("score_warnings")[1][name]
    (versions,) = versions_by_event(messages, least_magnitude)
    assert versions[-1]["status"] == "final"
    return json.loads(need_shared("data", "quakes", name, "event.json").read_text()), messages, versions


def miss_km(event, truth):
    return scorer("score").kilometres(*((one["latitude"], one["longitude"]) for one in (event, truth)))


def test_the_earthquakes_are_found_placed_and_sized():
    figures, _ = scored("score_warnings")
    assert figures["found"] == figures["quakes"]
    assert figures["median_alert_s"] <= 7.2
    assert figures["median_epicentre_km"] <= 5.5
    assert figures["median_magnitude_error"] <= 0.21
    assert figures["worst_large_magnitude_error"] <= 0.4
    assert figures["worst_overshoot"] <= 0.8


def test_the_only_ghost_is_a_second_earthquake_that_the_catalogue_lacks():
    """Seven stations at Antofagasta show its P and S waves, 83 s after the first one's."""
    figures, scans = scored("score_warnings")
    first, second = versions_by_event(scans["antofagasta_2007_M4.9"], 3.9)
    apart_s = UTCDateTime(second[-1]["origin_time"]) - UTCDateTime(first[-1]["origin_time"])
    assert figures["ghosts"] == 1 and apart_s == pytest.approx(83, abs=5)


def test_the_sites_that_shook_are_told_in_time_and_the_others_are_left_alone():
    ours = scored("score_warnings")[0]["firstbreak"]
    assert min(ours["felt_in_time"], ours["strong_in_time"]) >= 0.96
    assert ours["felt_never_told"] == ours["strong_never_told"] == 0
    assert ours["calm_alerted"] <= 0.03
    assert ours["light_told_strong"] <= 0.02


def test_no_site_is_told_that_it_is_over_while_its_s_wave_is_on_the_way():
    ahead_s, promised = [], {}
    for messages in scored("score_warnings")[1].values():
        for warning in messages["warning"]:
            if warning["alert"]:
                promised[warning["site"]] = warning["s_arrival"]
            elif arrival := promised[warning["site"]]:
                ahead_s.append(UTCDateTime(arrival) - UTCDateTime(warning["detected_at"]))
    assert max(ahead_s) < 0


def test_samos_is_an_event_though_no_station_is_within_140_km():
    truth, _, versions = quake("samos_2020_M7.0", 4)
    assert miss_km(versions[-1], truth) < 20
    assert size(versions[-1]) == pytest.approx(7.0, abs=0.3)


def test_elbistan_is_one_event_and_sites_along_its_fault_are_told_of_strong_shaking():
    _, messages, versions = quake("elbistan_2023_M7.6", 5)
    assert max(map(size, messages["event"])) < 8
    assert 100 < versions[-1]["rupture"]["length_km"] < 250
    assert versions[-1]["rupture"]["strike_deg"] == pytest.approx(85, abs=30)


@pytest.mark.parametrize("nearest", [slice(0, 30), slice(3, 17)])
def test_a_foreshocks_picks_do_not_hold_the_main_shock_in_a_wrong_place(nearest):
    figures = on_stations("elbistan_2023_M7.6", lambda stations: stations[nearest])
    assert figures["epicentre_km"] < 10 and figures["ghosts"] == 0
    assert abs(figures["magnitude_error"]) < 0.4


@pytest.mark.parametrize(
    "codes",
    [
        pytest.param("4406 4612 4624 0213 4614 4617", id="a foreshock's picks are no P for its S"),
        pytest.param("4409 4612 4624 4406", id="a late burst is no S wave from the deep"),
        pytest.param(
            "4616 4612 4410 4408 4614 4613 0213 4412 0129 4620 4611 4406 4615 4405 4628 4631",
            id="its own bursts do not end its growth",
        ),
    ],
)
def test_a_great_earthquake_keeps_its_place_and_size_on_few_stations(codes):
    figures = on_stations("elbistan_2023_M7.6", lambda _: codes.split())
    assert figures["epicentre_km"] < 30 and figures["ghosts"] == 0
    assert -0.2 < figures["magnitude_error"] <= figures["overshoot"] < 0.45


def test_a_horizontals_amplitude_does_not_give_the_first_size_before_the_verticals():
    truth, _, versions = quake("pleasanthill_2019_M4.5", 4)
    assert size(versions[0]) == pytest.approx(truth["magnitude"], abs=0.3)


def test_kaikoura_grows_steadily():
    sizes = list(map(size, quake("kaikoura_2016_M7.8", 5)[2]))
    assert sizes[-1] == pytest.approx(7.8, abs=0.4) and max(sizes) < 8
    assert all(now > most - 0.5 for now, most in zip(sizes, accumulate(sizes, max), strict=True))


def test_hualien_never_looks_like_a_large_earthquake():
    versions = quake("hualien_2021_M5.8", 5)[2]
    assert size(versions[0]) < 6 and max(map(size, versions)) < 6.3


def test_horizontals_do_no_harm_to_the_oaxaca_earthquake():
    truth, _, versions = quake("openeew_2020-06-23_M7.4", 5)
    assert miss_km(versions[-1], truth) < 19
    assert size(versions[-1]) == pytest.approx(7.4, abs=0.25)


def test_ridgecrests_aftershocks_do_not_take_the_size_of_its_coda():
    _, messages, main = quake("ridgecrest_2019_M7.1", 6)
    quiet_from = UTCDateTime("2019-07-06T03:22:30")  # the catalogue then has nothing above M4.9
    later = [one for one in messages["event"] if UTCDateTime(one["origin_time"]) > quiet_from]
    assert size(main[-1]) == pytest.approx(7.1, abs=0.4)
    assert later and max(map(size, later)) < 5.6


def test_a_sensor_that_recovers_from_clipping_starts_no_event():
    quake("hawaii_2019_M5.3", 3.5)


def test_verticals_alone_warn_mexico_city():
    figures, _ = scored("score", "events")
    assert figures["alerted"] == figures["events"]
    assert figures["median_alert_s"] <= 7.2
    assert figures["median_epicentre_km"] <= 8
    assert figures["median_magnitude_error"] <= 0.25
    assert figures["least_warning_s"] >= 70


def test_a_sequence_is_followed_and_great_distant_earthquakes_are_no_events():
    figures, scans = scored("score_networks")
    assert figures["false"] == figures["oversized"] == figures["repeated"] == 0
    assert figures["felt_found"] >= 16
    assert figures["median_magnitude_error"] <= 0.2
    assert scans["socal_tohoku_M9.1"]["event"] == scans["yellowknife_okhotsk_M7.7"]["event"] == []


def test_real_seismometers_that_clip_do_not_hold_ridgecrests_first_main_shock_down():
    (versions,) = versions_by_event(scored("score_networks")[1]["ridgecrest_2019-07-04"], 6)
    assert size(versions[-1]) == pytest.approx(6.4, abs=0.25)
    assert versions[-1]["magnitude_uncertainty"] < 0.35  # three accelerometers stayed on scale


def test_a_misplaced_station_does_not_swell_an_earthquake_whose_s_waves_clip():
    figures, _ = scored("score_warnings", "--spoil", "place", "--only", "hawaii*")
    assert figures["worst_overshoot"] <= 0.7


@pytest.mark.parametrize("spoil", ["gain", "place", "clock"])
def test_one_bad_station_raises_no_size_and_alerts_nobody(spoil):
    figures, _ = scored("score_warnings", "--spoil", spoil, "--only", "openeew_2017-12-[12]5*")
    assert (figures["found"], figures["ghosts"]) == (2, 0)
    assert figures["worst_overshoot"] <= 1
    assert figures["firstbreak"]["calm_alerted"] <= 0.15  # two of these 14 sites


def test_a_small_event_does_not_grow_on_the_picks_that_a_great_one_left_at_wrong_clocks():
    figures, _ = scored("score_warnings", "--spoil", "clock", "--seed", "2", "--only", "elbistan*")
    assert (figures["found"], figures["ghosts"]) == (1, 0)


@pytest.mark.parametrize("name", ["kaikoura_2016_M7.8", "samos_2020_M7.0", "openeew_2018-09-25_M5.2"])
def test_with_one_gain_wrong_the_size_does_not_collapse_when_the_next_station_triggers(name):
    _, scans = scored("score_warnings", "--spoil", "gain", "--only", name)
    assert worst_fall(scans[name]["event"], truth_of(name)["magnitude"]) < 1.2


def test_a_size_that_one_wrong_station_gave_alone_alerts_nobody_when_a_second_triggers():
    """Its gain is too little off for its noise to show it, and its neighbour has no sensitivity."""

    def misstate(row, place):
        if place < 2:
            row["sensitivity"] = "" if place else float(row["sensitivity"]) / 20

    events = played("openeew_2020-01-24_M5.2", nearest=12, misstate=misstate)[0]["event"]
    assert max(map(size, events)) > 6 and size(events[-1]) < 5.7
    assert max(site["mmi"] for event in events for site in event["sites"] if site["alert"]) < 5


@pytest.mark.parametrize("name", ["openeew_2020-01-24_M5.2", "openeew_2020-03-30_M5.1"])
def test_a_near_station_that_reads_far_too_low_does_not_shrink_an_earthquake_until_it_is_found_twice(name):
    def misstate(row, place):
        row["sensitivity"] = float(row["sensitivity"]) * (100 if place == 0 else 1)

    messages, _ = played(name, nearest=16, misstate=misstate)
    assert len({event["id"] for event in messages["event"]}) == 1
    assert size(messages["event"][-1]) == pytest.approx(truth_of(name)["magnitude"], abs=0.3)


def test_a_site_beside_a_vague_epicentre_is_not_alerted_as_if_that_were_sure():
    """With a near clock wrong, this M4.1 is known only to 45 km."""
    figures, _ = scored("score_warnings", "--spoil", "clock", "--seed", "2", "--only", "openeew_2017-12-16*")
    assert figures["found"] == 1 and figures["firstbreak"]["calm_alerted"] == 0


def test_a_digitisers_precursor_does_not_date_a_p_wave_seconds_early():
    _, messages, _ = quake("hawaii_2019_M5.3", 3.5)
    onsets = [UTCDateTime(alarm["onset"]) for alarm in messages["alarm"] if ".TOUO." in alarm["channel"]]
    rows = scorer("score").rows(need_shared("data", "quakes", "hawaii_2019_M5.3", "stations.csv"))
    assert onsets[0] > next(UTCDateTime(row["p_predicted"]) for row in rows if row["station"] == "TOUO")


def test_an_early_clock_brings_no_all_clear_in_the_midst_of_an_earthquake():
    def early(stream, *_):
        for trace in stream.select(station="D004"):
            trace.stats.starttime -= 8
        return stream

    messages, _ = played("openeew_2020-01-11_M5.1", early, 16)
    (versions,) = versions_by_event(messages)
    assert versions[-1]["status"] == "final"
    assert miss_km(versions[-1], truth_of("openeew_2020-01-11_M5.1")) < 15


def test_a_main_shock_with_s_waves_of_its_own_is_not_taken_for_its_foreshocks():
    source, _ = figures("openeew_2018-01-29_M4.6", Copy(-20, -1.2), 16)
    assert source["cancelled"] == 0 and source["epicentre_km"] < 10
    assert abs(source["magnitude_error"]) < 0.3 and source["overshoot"] < 0.5


def test_a_great_earthquake_with_a_weak_beginning_grows_before_its_s_waves_come():
    """A foreshock fills the first seconds of P at each of these far stations."""
    name = "samos_2020_M7.0"
    events = played(name, Copy(-8, -2), 16)[0]["event"]
    first = next(event for event in events if size(event) >= 6)
    assert UTCDateTime(first["detected_at"]) - UTCDateTime(truth_of(name)["time"]) < 55


def test_a_misplaced_station_that_shook_does_not_cancel_an_earthquake_by_its_silence():
    _, scans = scored("score_warnings", "--spoil", "place", "--seed", "1", "--only", "elbistan*")
    assert [versions[-1]["status"] for versions in versions_by_event(scans["elbistan_2023_M7.6"], 6)] == [
        "final"
    ]


def test_a_wrong_clocks_picks_make_no_twin_that_is_told_and_then_cancelled():
    name = "openeew_2018-08-12_M5.2"
    _, scans = scored("score_warnings", "--spoil", "clock", "--only", name)
    assert [versions[-1]["status"] for versions in versions_by_event(scans[name])] == ["final"]


def test_a_main_shock_that_is_as_yet_no_larger_than_its_foreshock_is_told_at_once():
    source, _ = figures("hawaii_2019_M5.3", Copy(-10, -1.5))
    assert source["first_magnitude_error"] < -1.5 and source["alert_s"] < 6


def test_noise_that_is_taken_for_a_far_stations_p_wave_does_not_set_the_size():
    """With that station misplaced, its pick of noise fitted, and the size fell from 6.6 to 0.9."""
    name = "samos_2020_M7.0"
    _, scans = scored("score_warnings", "--spoil", "place", "--seed", "1", "--only", name)
    assert min(map(size, scans[name]["event"])) > 4
