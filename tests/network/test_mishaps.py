"""Real earthquakes with several things wrong at once. `python -m benchmarks.mishaps` draws many more."""

from support import mishaps
from support.disturbed import judged


def scanned(name, seed):
    return judged(name, *mishaps.played(name, mishaps.drawn(name, seed)))[0]


def live(name, seed):
    drawn, links = mishaps.drawn(name, seed), mishaps.drawn_links(name, seed)
    return judged(name, *mishaps.delivered(name, drawn, links))[0]


def test_a_foreshocks_stray_onset_does_not_pass_a_main_shock_off_as_knocks():
    found = live("elbistan_2023_M7.6", 0)
    assert found["alert_s"] < 18 and found["epicentre_km"] < 40 and abs(found["magnitude_error"]) < 0.5


def test_a_faint_foreshock_that_passes_for_a_teleseism_does_not_mute_its_main_shock():
    found = scanned("germany_2002-07-22_M5.7", 10)
    assert found["epicentre_km"] < 25 and found["ghosts"] == 0


def test_a_small_shock_does_not_absorb_the_first_picks_of_a_great_one():
    found = scanned("elbistan_2023_M7.6", 227)
    assert found["alert_s"] < 10 and found["cancelled"] == 0 and found["fall"] < 0.5
