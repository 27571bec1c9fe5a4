import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from sim.generated.synthetic import generated_home
from sim.studies.size.days import representative_days, whole_days
from sim.studies.size.home import YEAR_DAYS, home_from
from sim.studies.size.money import Size, Terms
from sim.studies.size.program import Program
from tests.edge.core.homes import AMSTERDAM, PV, lossless, recording

MOST = Size(4, 8, 4)


def day_bill(load, sun, buy, sell, size):
    """One day, written apart from the product: import, export, spill, charge, discharge and energy for each hour."""
    one, none = np.eye(24), np.zeros((24, 24))
    balance = np.hstack([one, -one, -one, -one, one, none])
    storage = np.hstack([none, none, none, -0.95 * one, one / 0.95, one - np.roll(one, -1, axis=1)])
    highs = np.concatenate([[17] * 48, sun * size.pv_kw, [size.battery_kw] * 48, [0.9 * size.battery_kwh] * 24])
    found = linprog(
        np.concatenate([buy, -sell, np.zeros(96)]),
        A_eq=np.vstack([balance, storage]),
        b_eq=np.concatenate([load - sun * size.pv_kw, np.zeros(24)]),
        bounds=[(0, high) for high in highs],
    )
    return found.fun


@pytest.mark.parametrize(("seed", "battery_cost"), [(0, 250), (1, 2000)])
def test_it_matches_a_brute_force_search(site_from, seed, battery_cost):
    history, terms = generated_home(2, 3600, seed), Terms(battery_cost=battery_cost, pv_cost=1500)
    home = home_from(site_from(AMSTERDAM + PV), history, (), False, [])
    series = (history.load_kw, history.pv_kw / 6, history.buy, history.sell)
    days = list(zip(*(values.reshape(2, 24) for values in series), strict=True))
    before = np.mean([day_bill(*day, Size()) for day in days])

    def npv(size):
        return terms.appraise(size, (before - np.mean([day_bill(*day, size) for day in days])) * YEAR_DAYS).npv

    searched = max(itertools.starmap(Size, itertools.product(range(5), range(0, 9, 2), range(4))), key=npv)
    best = Program(home, whole_days(home), terms).options(MOST)[0]
    assert best.npv == pytest.approx(npv(best.size), abs=0.1)
    assert npv(searched) - 5 <= best.npv <= npv(searched) + 0.03 * best.investment  # the search's grid is coarse
    assert np.all(np.abs(np.subtract(best.size, searched)) <= [1, 2, 1])
    assert bool(best.size.battery_kwh) == (battery_cost < 1000)


def test_the_mean_day_misses_the_power_that_real_days_need(site_from):
    load = np.zeros(48)
    load[[18, 24 + 20]] = 4
    history = recording(load, buy=np.tile(np.where(np.arange(24) < 12, 0.1, 0.6), 2))
    home, terms = home_from(site_from(AMSTERDAM + lossless()), history, (), False, []), Terms()
    program = Program(home, whole_days(home), terms)
    best, mean = program.options(MOST)[0], Program(home, whole_days(home).mean(), terms).options(MOST)[0]
    assert (best.size, mean.size) == (Size(0, 4, 4), Size(0, 4, 2))
    assert best.yearly_saving == pytest.approx(2 * YEAR_DAYS)
    assert program.appraise(mean.size).yearly_saving == pytest.approx(YEAR_DAYS)


@pytest.mark.parametrize(("period", "periods"), [("month", 12), ("day", YEAR_DAYS)])
def test_a_demand_charge_is_saved_once_a_period(site_from, period, periods):
    site = site_from(AMSTERDAM + f'[[tariff.demand]]\nprice_per_kw = 10\nperiod = "{period}"\n' + lossless())
    home = home_from(site, recording(np.tile(np.where(np.arange(24) == 18, 5, 1), 3)), (), False, [])
    assert Program(home, whole_days(home), Terms()).appraise(Size(0, 2, 2)).yearly_saving == pytest.approx(20 * periods)


def test_representative_days_keep_the_energy_and_the_saving(site_from):
    home = home_from(site_from(AMSTERDAM + PV), generated_home(60, 3600), (), False, [])
    every, few, size = whole_days(home), representative_days(home, 12), Size(4, 6, 3)
    assert len(few.weights) == 12
    for name in ("load_kw", "pv_per_kw"):
        assert few.weights @ getattr(few, name).sum(1) == pytest.approx(every.weights @ getattr(every, name).sum(1))
    savings = [Program(home, days, Terms()).appraise(size).yearly_saving for days in (every, few)]
    assert savings[1] == pytest.approx(savings[0], rel=0.04)


@pytest.mark.parametrize(
    ("charge", "saving"),
    [
        ("demand = [{ price_per_kw = 10, mean_of = 3 }]", 2 * 10 * 12),
        ('block = [{ period = "day", from = "18:00", to = "19:00", above_kwh = 4, extra_per_kwh = 1 }]', YEAR_DAYS),
    ],
)
def test_means_of_peaks_and_blocks_are_saved(site_from, charge, saving):
    site = site_from(f"{AMSTERDAM}[tariff]\n{charge}\n{lossless()}")
    home = home_from(site, recording(np.tile(np.where(np.arange(24) == 18, 5, 1), 3)), (), False, [])
    assert Program(home, whole_days(home), Terms()).appraise(Size(0, 2, 2)).yearly_saving == pytest.approx(
        saving, rel=0.01
    )
