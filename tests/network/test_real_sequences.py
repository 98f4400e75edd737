"""Real earthquakes in the waves of a copy of themselves. `python -m benchmarks.sequences` plays them all."""

import pytest

from support import commotion
from support.disturbed import Copy
from support.sequences import figures

PROMPT = {
    "steep onsets in a coda": ("openeew_2020-01-24_M5.2", Copy(-45, -0.7)),
    "the same before a great one": ("openeew_2020-06-23_M7.4", Copy(-45, -0.7)),
    "among the foreshock's S waves": ("openeew_2020-01-11_M5.1", Copy(-20, -1)),
    "the stations' alarms are still on": ("openeew_2020-01-24_M5.2", Copy(-10, -1.5)),
    "its P waves fit the foreshock's S": ("openeew_2018-01-29_M4.6", Copy(-12, -1)),
    "its first pick is the foreshock's": ("openeew_2017-12-15_M4.6", Copy(-20, -1)),
}


@pytest.mark.parametrize(("name", "foreshock"), PROMPT.values(), ids=PROMPT)
def test_a_foreshock_does_not_delay_its_main_shock(name, foreshock):
    found = figures(name, foreshock)
    assert found["later_s"] < 2 and found["moved_km"] < 25 and abs(found["size_error"]) < 0.3
    assert found["false"] == found["cancelled"] == 0


def test_a_foreshock_does_not_take_its_main_shocks_onsets_for_s_waves():
    found = figures("elbistan_2023_M7.6", Copy(-10, -1.5))
    assert found["later_s"] < 5 and found["cancelled"] == 0
    assert found["moved_km"] < 25 and abs(found["size_error"]) < 0.3


@pytest.mark.parametrize("foreshock", [Copy(-36, -1.3), Copy(-60, -1)])
def test_a_main_shock_is_found_in_a_foreshocks_waves_at_regional_distances(foreshock):
    found = figures("germany_2002-07-22_M5.7", foreshock)
    assert found["moved_km"] < 25 and abs(found["size_error"]) < 0.3
    assert found["false"] == found["cancelled"] == 0


def test_a_main_shock_follows_its_foreshock_though_its_first_onset_is_the_sooner():
    """Ridgecrest's own small foreshock has no pick at the nearest station."""
    found = figures("ridgecrest_2019_M7.1", Copy(-35, 0))
    assert found["cancelled"] == 0 and abs(found["largest_error"]) < 0.3


def test_one_of_two_large_shocks_measures_the_waves_that_follow_both():
    found = figures("elbistan_2023_M7.6", Copy(-20, -1))
    assert "size_error" in found and abs(found["largest_error"]) < 0.5


@pytest.mark.parametrize("name", ["openeew_2017-12-15_M4.6", "openeew_2018-01-29_M4.6"])
@pytest.mark.parametrize("seed", range(2))
def test_knocks_at_every_station_after_an_earthquake_make_no_aftershock(name, seed):
    assert not commotion.false_events(name, seed)
