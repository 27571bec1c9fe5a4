"""The parts of the estimate, as rows of inputs and what must come out."""

import random

import pytest

from edge.core.tick.estimate.response import Response
from edge.core.tick.estimate.skew import Remainder
from edge.core.tick.estimate.sun import Sun
from edge.core.tick.state import Ability
from edge.core.wiring import split_limit
from edge.core.wiring.cadence import Cadence

LAG = 5


@pytest.mark.parametrize("seed", range(20))
def test_a_steady_house_stays_steady_however_late_the_meter_sees_the_battery(seed):
    chance, remainder, battery_kw = random.Random(seed), Remainder(), [0.0] * (LAG + 1)
    for _ in range(200):
        seen = battery_kw[-LAG - 1 :]
        assert remainder.update(0.7 + chance.choice(seen), seen[-1], min(seen), max(seen)) == pytest.approx(0.7)
        battery_kw.append(chance.uniform(-5, 5))


def test_a_step_of_the_house_is_followed_at_once_while_nothing_else_moves():
    remainder = Remainder()
    assert [remainder.update(kw, 2.0, 2.0, 2.0) for kw in (2.5, 4.5, 2.5)] == [0.5, 2.5, 0.5]


def test_an_oven_that_was_real_does_not_spend_the_wariness_for_the_next():
    remainder = Remainder()
    for _ in range(3):
        remainder.update(11, 10, 10, 10)
        remainder.update(14, 10, 10, 10)
        remainder.overloaded(4.1, 4)
        remainder.update(11, 7, 7, 7)
        for _ in range(10):
            remainder.update(8, 7, 7, 7)
        remainder.update(14, 7, 7, 13)  # it starts again while the car is speeding up
        remainder.overloaded(7, 4)
        assert remainder.value + remainder.margin == 7
        for _ in range(5):
            remainder.update(14, 10, 10, 10)


def ability_after(ticks, ordered_kw, measured_kw, surprise_kw, stores=True, silent=False):
    response = Response(LAG, 1.0, stores)
    for tick in range(ticks):
        ability = Ability()
        response.observe(measured_kw, tick * silent, 0, surprise_kw, ability)
        response.ordered(ordered_kw)
    return ability


@pytest.mark.parametrize("silent", [False, True], ids=["talking", "only on change"])
def test_what_a_battery_really_takes_is_learnt_when_the_meter_agrees(silent):
    assert ability_after(2 * LAG, 4, 0.5, -3.5, silent=silent).high_kw > 4
    assert ability_after(3 * LAG + 2, 4, 0.5, -3.5, silent=silent).high_kw == 0.5
    assert ability_after(60, 4, 0.5, 0.0, silent=silent).high_kw > 4


def test_a_battery_that_takes_a_little_more_than_it_is_told_can_still_stop():
    assert ability_after(60, 4.8, 5.0, 2.4).low_kw < 0


@pytest.mark.parametrize(("drawn_kw", "gain", "high_kw"), [(10.8, 1.08, None), (9.2, 0.92, None), (3.6, 1, 3.6)])
def test_a_chargers_voltage_is_told_from_a_slow_car(drawn_kw, gain, high_kw):
    ability = ability_after(60, 10, drawn_kw, 0.0, stores=False)
    assert (ability.gain, ability.high_kw) == pytest.approx((gain, high_kw or float("inf")))


def test_the_sun_behind_a_limit_is_remembered_and_fades():
    sun = Sun(8, LAG, 1.0)
    sun.observe(6, 0, 0, False)
    suns_kw = []
    for _ in range(3 * 3600):
        sun.limited(1)
        sun.observe(1, 0, 0, False)
        suns_kw.append(sun.sun_kw)
    assert sun.held_back and suns_kw[60] > 5.5 and 1 < suns_kw[-1] < 1.5 and sun.hoped_kw == 8
    sun.observe(0.4, 0, 0, False)
    assert not sun.held_back and sun.sun_kw == sun.hoped_kw == 0.4


def test_a_value_that_is_polled_faster_than_it_is_renewed_has_an_age():
    cadence = Cadence()
    ages_s = [cadence.age_s(second // 10, 1.0, True) for second in range(60)]
    assert ages_s[-10:] == list(range(10))


def test_a_pv_limit_cuts_in_proportion_and_shares_room_evenly():
    assert split_limit(3, {"east": 4, "west": 2}) == {"east": 2, "west": 1}
    assert split_limit(8, {"east": 4, "west": 2}) == {"east": 5, "west": 3}
