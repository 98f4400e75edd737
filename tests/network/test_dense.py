"""Real earthquakes as a denser network would record them. `python -m benchmarks.disturbed` plays them all."""

import pytest

from support import dense
from support.disturbed import truth_of, worst_fall
from support.scorers import size, versions_by_event


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("openeew_2020-01-11_M5.1", 0, id="far S waves"),
        pytest.param("elbistan_2023_M7.6", 1, id="a foreshock found late, and a later burst"),
        pytest.param("openeew_2020-06-23_M7.4", 2, id="regional S waves over the relation's"),
    ],
)
def test_an_earthquakes_own_waves_make_no_second_event_even_for_a_moment(name, seed):
    messages, _ = dense.played(name, seed)
    (versions,) = versions_by_event(messages, 4.5)
    assert versions[-1]["status"] == "final"
    assert size(versions[-1]) == pytest.approx(truth_of(name)["magnitude"], abs=0.3)


def test_a_main_shock_is_no_twin_of_the_foreshock_whose_size_it_has_swollen():
    """That foreshock was cancelled next, which left no event at all."""
    name = "elbistan_2023_M7.6"
    assert worst_fall(dense.played(name, 8)[0]["event"], truth_of(name)["magnitude"]) < 1
