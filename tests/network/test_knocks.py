"""Knocks, alone and before real earthquakes. `python -m benchmarks.preludes` plays many more."""

import numpy as np
import pytest
from obspy import UTCDateTime

from firstbreak.network import knocks
from firstbreak.network.picks import Grade, Peak, Pick, Station
from support import bad_station, disturbed, preludes
from support.scorers import versions_by_event

RIDGECREST, KAIKOURA, OAXACA = "ridgecrest_2019_M7.1", "kaikoura_2016_M7.8", "openeew_2020-06-23_M7.4"
WINDOWS_S = 0.5, 1.0, 1.5, 2.0, 3.0


def judged(*channels, noise=0.001, **more):
    """Each channel is its peak in each window's new samples."""
    pick = Pick(Station("XX.A", 0), 0.0, 0.0, 0.0)
    for name, latest in zip("ZN", channels, strict=False):
        for end_s, own, highest in zip(WINDOWS_S, latest, np.maximum.accumulate(latest), strict=False):
            peak = Peak(name, end_s, 0.0, highest, False, signal_to_noise=highest / noise, latest_m_s2=own)
            pick.peaks.append(peak := peak._replace(**more))
            knocks.judge(pick, peak)
    return pick.has_died_away, Grade.LASTING in pick.grade


@pytest.mark.parametrize(
    ("channels", "more", "expected"),
    [
        pytest.param([[1, 0.3, 0.1, 0.03]], {}, (True, False), id="a knock"),
        pytest.param([[1, 0.05, 0.01]], {}, (False, False), id="too young to tell"),
        pytest.param([[1, 0.5, 0.2, 0.14]], {"noise": 0.1}, (True, False), id="a knock in a coda"),
        pytest.param([[1, 0.8, 0.6, 0.5, 0.4]], {}, (False, True), id="a P wave"),
        pytest.param([[1, 0.3, 0.1, 0.03, 2]], {}, (False, False), id="a brief P wave, and then S"),
        pytest.param([[1, 0.3, 0.1, 0.03], [0.2, 0.2, 0.5, 0.9]], {}, (False, False), id="S on a horizontal"),
        pytest.param([[1, 0, 0, 0]], {"clipped": True}, (False, False), id="a sensor on its limit"),
        pytest.param([[1, 0, 0, 0]], {"gaps_s": ((0.5, 2),)}, (False, False), id="a gap"),
        pytest.param([[1, 0, 0, 0, 0]], {"latest_m_s2": None}, (False, False), id="an older shard"),
    ],
)
def test_a_pick_is_judged_by_its_first_three_seconds(channels, more, expected):
    assert judged(*channels, **more) == expected


@pytest.mark.parametrize(
    ("name", "prelude", "most_later_s"),
    [
        (RIDGECREST, "a foreshock, then a knock at one station", 0.5),
        (KAIKOURA, "a foreshock, then a knock at one station", 1),
        (OAXACA, "a foreshock, then knocks at two", 4),
        (RIDGECREST, "a foreshock, then knocks at all", 4),
        (RIDGECREST, "hail at all", 4),
        (KAIKOURA, "glitches at all", 1),
    ],
)
def test_knocks_do_not_hide_a_great_earthquake_from_a_small_network(name, prelude, most_later_s):
    (alone, _), (found, _) = (preludes.figures(name, one, 4) for one in ("nothing", prelude))
    assert found["alert_s"] <= alone["alert_s"] + most_later_s
    assert abs(found["magnitude_error"] - alone["magnitude_error"]) < 0.3
    assert set(found["false"]) <= {"cancelled"}


def test_a_knock_does_not_swell_a_foreshock():
    name = "openeew_2020-01-29_M5.1"
    messages, _ = preludes.played(name, "a foreshock, then knocks at two", 4)
    foreshock, _ = versions_by_event(messages)
    origin = UTCDateTime(disturbed.truth_of(name)["time"])
    assert max(one["magnitude"] for one in foreshock if UTCDateTime(one["detected_at"]) < origin) < 3.9


def test_a_knock_that_helped_to_start_an_event_leaves_it_standing():
    messages, _ = bad_station.played(RIDGECREST, "knocked 3 s before P", 2)
    origin = UTCDateTime(disturbed.truth_of(RIDGECREST)["time"])
    (versions,) = [
        one for one in versions_by_event(messages, 5) if UTCDateTime(one[0]["detected_at"]) < origin + 30
    ]
    assert versions[-1]["status"] == "final" and abs(UTCDateTime(versions[-1]["origin_time"]) - origin) < 2


def test_the_warning_that_a_knock_raises_at_a_lone_station_ends_when_it_has_died_away():
    messages, _ = preludes.played(OAXACA, "a glitch at all", 4)
    origin = UTCDateTime(disturbed.truth_of(OAXACA)["time"])
    own = [one for one in messages["warning"] if one["site"] == "OE-D001"]
    began, ended = (
        next(UTCDateTime(one["detected_at"]) for one in own if one["alert"] == alert)
        for alert in (True, False)
    )
    assert began < origin + 1 and ended - began <= 3
    assert any(one["alert"] and UTCDateTime(one["detected_at"]) > origin + 7 for one in own)


def test_shaking_that_grows_long_after_a_tap_is_not_taken_back():
    pick = Pick(Station("XX.A", 0), 0.0, 0.0, 0.0, grade=Grade.FELT, has_died_away=True)
    pick.peaks.append(Peak("Z", 2.0, 0.0, 0.1, False))
    assert knocks.Commotion().note(pick)
    pick.peaks.append(Peak("Z", 11.0, 0.0, 1.0, False))
    assert not knocks.Commotion().note(pick)
