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
