"""Real earthquakes with several things wrong at once. `python -m benchmarks.mishaps` draws many more."""

from support.mishaps import figures


def test_a_foreshocks_stray_onset_does_not_pass_a_main_shock_off_as_knocks():
    found, _ = figures("elbistan_2023_M7.6", 0, is_live=True)
    assert found["alert_s"] < 18 and found["epicentre_km"] < 40 and abs(found["magnitude_error"]) < 0.5


def test_a_faint_foreshock_that_passes_for_a_teleseism_does_not_mute_its_main_shock():
    found, _ = figures("germany_2002-07-22_M5.7", 10)
    assert found["epicentre_km"] < 25 and found["ghosts"] == 0


def test_a_small_shock_does_not_absorb_the_first_picks_of_a_great_one():
    found, _ = figures("elbistan_2023_M7.6", 227)
    assert found["alert_s"] < 10 and found["cancelled"] == 0 and found["fall"] < 0.5


def test_a_station_that_a_foreshock_keeps_triggered_sizes_the_main_shock():
    found, _ = figures("kaikoura_2016_M7.8", 8)
    assert abs(found["magnitude_error"]) < 0.4


def test_noise_just_before_a_far_stations_p_wave_does_not_sink_a_great_earthquake():
    found, _ = figures("kaikoura_2016_M7.8", 100)
    assert found["fall"] < 1


def test_a_wrong_clock_does_not_split_a_moderate_earthquake_in_two():
    found, _ = figures("openeew_2017-12-15_M4.6", 320)
    assert found["ghosts"] == found["cancelled"] == 0 and found["epicentre_km"] < 20


def test_a_small_earthquake_is_sized_where_noise_hides_its_displacement():
    found, _ = figures("openeew_2017-12-16_M4.1", 9)
    assert abs(found["magnitude_error"]) < 0.7
