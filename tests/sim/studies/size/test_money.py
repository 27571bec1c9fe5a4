import numpy as np
import pytest

from sim.studies.size.money import Size, Terms, payback_years

PLAIN = {"pv_fixed_cost": 0, "battery_fixed_cost": 0, "price_growth": 0, "fade": 0, "upkeep": 0}


def test_a_level_saving_is_an_annuity():
    found = Terms(**PLAIN, pv_cost=1000, years=20, pv_years=20, discount_rate=0.1).appraise(Size(2), 400)
    assert found.npv == pytest.approx(400 * 8.513564 - 2000)
    assert found.payback_years == pytest.approx(5)
    assert found.discounted_payback_years == pytest.approx(7.28, abs=0.01)


def test_replacements_growth_upkeep_and_what_is_left_fall_in_their_years():
    keys = PLAIN | {"price_growth": 0.1, "upkeep": 0.01, "battery_fixed_cost": 100}
    terms = Terms(**keys, battery_cost=100, power_cost=50, years=3, battery_years=2)
    assert terms.cash_flows(Size(0, 8, 2), 100) == pytest.approx([-1000, 90, 110 - 1010, 121 - 10 + 500])


def test_payback_waits_for_a_replacement_that_undoes_it():
    assert payback_years(np.array([-10, 12, -6, 8])) == pytest.approx(2.5)
    assert payback_years(np.array([-10, 12, -6])) is None
