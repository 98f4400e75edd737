"""Two real earthquakes at once, in different places. `python -m benchmarks.doublets` plays more."""

import pytest

from support.disturbed import truth_of
from support.doublets import apart_km, outcome


@pytest.mark.parametrize(
    ("first", "second", "lag_s"),
    [
        pytest.param("2018-01-29_M4.6", "2020-01-11_M5.1", 40, id="near onsets are no far P waves"),
        pytest.param("2017-12-25_M5.0", "2018-01-29_M4.6", 40, id="nor do they swell the first"),
        pytest.param("2018-08-12_M5.2", "2020-01-29_M5.1", 15, id="far picks do not draw a source away"),
        pytest.param("2020-01-11_M5.1", "2020-06-23_M7.4", 15, id="a great one keeps to its own picks"),
        pytest.param("2020-01-29_M5.1", "2020-06-23_M7.4", 40, id="and is no twin of a distant small one"),
    ],
)
def test_each_has_its_own_event_and_size(first, second, lag_s):
    names = [f"openeew_{first}", f"openeew_{second}"]
    found, ghosts, cancelled, overshoot, suspects = outcome(*names, lag_s)
    assert (ghosts, cancelled, suspects) == (0, 0, 0) and overshoot < 0.7
    for event, truth in zip(found, map(truth_of, names), strict=True):
        assert apart_km(event, truth) < 50
        assert event["magnitude"] == pytest.approx(truth["magnitude"], abs=0.6)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        pytest.param("2020-01-24_M5.2", "2017-12-25_M5.0", id="strong onsets are not from 600 km away"),
        pytest.param("2017-12-15_M4.6", "2017-12-25_M5.0", id="S is not read as P while the place is vague"),
    ],
)
def test_mixed_picks_make_no_large_earthquake(first, second):
    assert -0.5 < outcome(f"openeew_{first}", f"openeew_{second}", 40).overshoot < 0.7


def test_a_far_pick_is_not_taken_before_its_amplitude_can_say_whose_it_is():
    assert outcome("openeew_2017-12-16_M4.1", "openeew_2020-01-29_M5.1", 40).overshoot < 0.2


@pytest.mark.parametrize(
    ("first", "second", "lag_s"),
    [
        pytest.param("2018-09-25_M5.2", "2020-06-23_M7.4", 3, id="another event has their onsets"),
        pytest.param("2020-01-29_M5.1", "2018-01-29_M4.6", 3, id="two neighbours are early together"),
        pytest.param("2020-01-11_M5.1", "2020-01-24_M5.2", 3, id="the neighbour also has a pick on time"),
        pytest.param("2020-01-24_M5.2", "2020-06-23_M7.4", 15, id="large waves follow an ordinary P"),
    ],
)
def test_one_earthquake_makes_no_suspects_of_the_stations_at_the_other(first, second, lag_s):
    assert outcome(f"openeew_{first}", f"openeew_{second}", lag_s).suspects == 0
