import pytest

from firstbreak.network import holding, magnitude, relations
from firstbreak.network.picks import Peak
from firstbreak.network.sites import intensity
from firstbreak.network.station_magnitude import read_station


def size(*stations):
    return magnitude.combine([read_station(peaks, 0, 6, 50) for peaks in stations])


def p_wave(metres, channel="XX.A..HHZ", clipped=False):
    return Peak(channel, 4.0, metres, 0.0, clipped)


def test_published_relations_at_values_worked_from_their_formulas():
    assert relations.pd_magnitude(0.01, 100) == pytest.approx(2 * 1.38 + 5.39)
    assert relations.P_ACCELERATION.peak(5, 30) == pytest.approx(0.0621, rel=0.01)
    assert intensity(5, 10) == pytest.approx(5.97, abs=0.01)
    assert intensity(8, 300) == pytest.approx(5.64, abs=0.01)
    assert intensity(2, 900) == 1


@pytest.mark.parametrize(
    "relation", [relations.P_ACCELERATION, relations.S_ACCELERATION, relations.S_DISPLACEMENT]
)
@pytest.mark.parametrize("value", [1.0, 4.2, 6.0])
def test_a_relation_inverts(relation, value):
    assert relation.magnitude(relation.peak(value, 40), 40) == pytest.approx(value, abs=0.01)


def test_one_wrong_sensitivity_does_not_move_the_size():
    good = [p_wave(1e-4)]
    assert size(good, good, [p_wave(1e-1)]) == pytest.approx(size(good))


def test_one_wrong_sensitivity_does_not_hand_the_size_to_a_station_that_has_just_triggered():
    good, just_triggered = [p_wave(1e-3)], [Peak("XX.A..HHZ", 0.2, 1e-6, 0.0, False)]
    assert size(good, [p_wave(1e-1)], just_triggered) == pytest.approx(size(good), abs=0.1)


@pytest.mark.parametrize(
    ("end_s", "metres", "holds"),
    [(1.0, 1e-5, True), (4.0, 3e-4, True), (4.0, 1e-5, False), (8.0, 3e-4, True), (20.0, 3e-4, False)],
    ids=["a second of P", "a whole P", "a whole P that is far too small", "the start of S", "S"],
)
def test_a_size_holds_until_a_second_station_could_have_seen_it(end_s, metres, holds):
    eldest = read_station([p_wave(3e-3), p_wave(3e-3)._replace(end_s=30.0)], 0, 6, 50)
    peaks = [p_wave(metres)._replace(end_s=at_s) for at_s in (min(end_s, 4.0), end_s)]
    believed = magnitude.estimate([eldest])
    held = holding.unrefuted(believed, [eldest, read_station(peaks, 0, 6, 50)])
    assert believed.magnitude > 6.5 and held == (believed if holds else None)


def test_a_size_that_is_held_follows_its_station_down_and_never_up():
    reading = read_station([p_wave(1e-4)], 0, 6, 50)
    own = magnitude.estimate([reading])
    sizes = [holding.unrefuted(own._replace(magnitude=one), [reading]).magnitude for one in (4.0, 7.0)]
    assert sizes == [4.0, own.magnitude]


def test_clipped_and_horizontal_channels_give_way():
    good = p_wave(1e-4)
    assert size([good, p_wave(1e-2, "XX.A..HNZ", clipped=True), p_wave(1e-2, "XX.A..HHE")]) == size([good])
    assert size([p_wave(1e-2, clipped=True)]) is None


def test_acceleration_stands_in_for_a_displacement_lost_in_noise():
    peak = Peak("XX.A..HNZ", 4.0, 0.0, relations.P_ACCELERATION.peak(4.3, 50), False)
    assert size([peak]) == pytest.approx(4.3, abs=0.02)


@pytest.mark.parametrize(
    ("rise", "is_undisturbed", "expected"),
    [(5.0, True, 4.3), (1.5, True, None), (5.0, False, None)],
    ids=["clear", "in the noise too", "in a coda"],
)
def test_the_s_waves_acceleration_stands_in_for_a_local_magnitude(rise, is_undisturbed, expected):
    peak = Peak("XX.A..HNZ", 15.0, 0.0, relations.S_ACCELERATION.peak(4.3, 50), False, 0.0, 0.0, rise)
    found = read_station([peak], 0, 6, 50, is_undisturbed=is_undisturbed).local
    assert (found and round(found.magnitude, 1)) == expected


def local(*peaks):
    return read_station(peaks, 0, 6, 50).local.magnitude


def s_wave(code, wood_anderson_m, clipped=False):
    return Peak(f"XX.A..HH{code}", 11.0, 0.0, 0.01, clipped, wood_anderson_m)


def test_the_local_magnitude_is_read_on_all_components_and_no_one_horizontal_sets_it():
    halfway = pytest.approx((local(s_wave("Z", 1e-4)) + relations.local_magnitude(3e-4, 50)) / 2)
    assert local(s_wave("Z", 1e-4), s_wave("N", 3e-4), s_wave("E", 3e-4)) == halfway
    assert local(s_wave("Z", 1e-4), s_wave("N", 3e-4), s_wave("E", 3e-1)) == halfway
    assert local(s_wave("Z", 1e-4), s_wave("N", 3e-4, clipped=True)) == local(s_wave("Z", 1e-4))


def test_a_horizontal_that_clipped_does_not_come_back_with_a_later_trigger():
    later = s_wave("N", 1e-5)._replace(end_s=14.0)
    assert local(s_wave("Z", 1e-3), s_wave("N", 1e-4, clipped=True), later) == local(s_wave("Z", 1e-3))


def test_the_local_magnitude_is_corrected_near_the_source_only():
    assert relations.local_magnitude(1e-9, 10) == pytest.approx(1.11 + 0.0189 - 2.09 - 0.157, abs=0.001)
    assert relations.local_magnitude(1e-9, 100) == pytest.approx(2.22 + 0.189 - 2.09, abs=0.001)


def test_a_later_trigger_does_not_bring_a_clipped_vertical_back():
    before, clipped, coda = s_wave("Z", 1e-4)._replace(end_s=4), s_wave("Z", 1e-3, True), s_wave("Z", 1e-4)
    assert read_station([before, clipped, coda._replace(end_s=20)], 0, 6, 50).local is None


@pytest.mark.parametrize(("window_s", "most"), [(0.5, 5.25), (2.0, 5.85), (4.0, 6.45)])
def test_a_few_seconds_of_a_rupture_show_no_great_earthquake(window_s, most):
    early = read_station([Peak("XX.A..HNZ", window_s, 0.05, 2.0, False)], 0, 6, 50)
    older = read_station([Peak("XX.B..HNZ", 30.0, 0.05, 2.0, False)], 0, 6, 50)
    assert magnitude.estimate([early, early]).magnitude > 7
    assert magnitude.estimate([early, early, older]).so_far().magnitude == pytest.approx(most, abs=0.01)
    assert magnitude.estimate([early, older, older]).so_far().magnitude > 7


def test_stations_that_clip_do_not_hold_the_size_to_their_first_second():
    peaks = [Peak("XX.A..EHZ", 1.0, 2e-3, 0.2, False), Peak("XX.A..EHZ", 11.0, 4e-3, 0.4, True)]
    found = magnitude.estimate([read_station(peaks, 0, 6, 50)] * 2)
    assert found.so_far().magnitude == found.magnitude > 6


def broadband(metres, clips=False):
    """Its S wave has begun, and shows a tenth of what is to come."""
    early = Peak("XX.A..HHZ", 8.0, 0.0, 0.0, False, metres / 100, metres / 10)
    return [early, Peak("XX.A..HHZ", 20.0, 0.0, 0.0, clips, metres / 10, metres)]


def test_stations_that_clipped_do_not_outvote_those_that_stayed_on_scale():
    whole, clipped = [broadband(0.05)] * 3, [broadband(0.05, clips=True)] * 9
    assert size(*clipped) < size(*whole) - 1
    assert size(*clipped, *whole) == pytest.approx(size(*whole), abs=0.01)


def test_stations_that_clipped_count_if_they_had_seen_more_by_then():
    whole, clipped = [broadband(0.002)] * 3, [broadband(0.05, clips=True)] * 9
    assert size(*clipped, *whole) > size(*whole) + 0.1


def test_an_accelerometer_beside_a_clipped_seismometer_is_a_whole_reading():
    beside = [peak._replace(channel="XX.A..HNZ") for peak in broadband(0.05)]
    both = sorted(broadband(0.05, clips=True) + beside, key=lambda peak: peak.end_s)
    assert read_station(both, 0, 6, 50) == read_station(beside, 0, 6, 50)
