"""The plan for an outage, against the rules, hand arithmetic and HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from drivers.files import Session
from sim.backtest.rows import Backtest
from solvers.models.storage import Storage
from solvers.shortage import Shortage
from tests.edge.core.assets.loads.rig import MIDNIGHT_S, PEAK, Live, generator, pump, washer
from tests.edge.core.homes import PV, lossless, recording

RULES = '[island]\ncontrol = "rules"\n'
SUNNY = np.tile([0] * 8 + [5.0] * 8 + [0] * 8, 3)


@pytest.mark.parametrize("seed", range(5))
def test_the_shortage_is_the_least_that_a_linear_program_leaves_unserved(seed):
    count, chance = 24, np.random.default_rng(seed)
    net_kw, lasting = chance.uniform(-4, 3, count), np.exp(-np.arange(count + 1) / 10) * (np.arange(count + 1) < count)
    storage = Storage(0, 8, 2.5, 3, 0.9, 0.95)
    shortage = Shortage(storage, np.append(net_kw, 0)[None], np.ones(1), np.ones(count + 1), lasting)
    eye, sums = np.eye(count), np.tril(np.ones((count, count)))
    stored = np.hstack([0.9 * sums, -sums / 0.95, 0 * eye])  # by charge, discharge and unserved power
    for step in (0, 7, 40):
        start_kwh = step * shortage.step_kwh
        best = linprog(
            np.r_[np.zeros(2 * count), lasting[:count]],
            np.vstack([np.hstack([eye, -eye, -eye]), stored, -stored]),
            np.r_[-net_kw, np.full(count, 8 - start_kwh), np.full(count, start_kwh)],
            bounds=[(0, 2.5)] * count + [(0, 3)] * count + [(0, max(kw, 0)) for kw in net_kw],
        )
        assert shortage.lacking_kwh[step] * 0.95 == pytest.approx(best.fun, abs=1e-6)


def cut_off(site, hour, hours, load=0.5, pv=SUNNY):
    live = Live(site, load=load, pv=pv, hour=hour, tick_s=300)
    live.plant.cut_grid([(live.time_s, live.time_s + hours * 3600)])
    return live


def totals(live, hours):
    live.run(hours * 3600)
    return {name: value for part in live.plant.parts for name, value in part.summary().items()}


def test_before_dawn_the_generator_makes_little_more_than_is_needed_until_the_sun(site_from):
    site = PEAK + PV + generator(backup_only=True) + lossless(initial_soc=0.0)
    planned, ruled = (totals(cut_off(site_from(site + more), 5, 6), 6) for more in ("", RULES))
    assert planned["unserved_kwh"] == ruled["unserved_kwh"] == pytest.approx(0, abs=1e-6)
    assert 1.5 <= planned["generator_kwh"] < 3 and ruled["generator_kwh"] > 6  # three hours at 0.5 kW


def test_a_small_generator_starts_early_for_a_peak_that_it_could_not_carry(site_from):
    site = PEAK + generator(power_kw=2, backup_only=True) + lossless(initial_soc=0.3)
    load = np.tile([0.5] * 18 + [4.0] * 3 + [0.5] * 3, 3)
    planned, ruled = (totals(cut_off(site_from(site + more), 14, 8, load, 0.0), 8) for more in ("", RULES))
    assert planned["unserved_kwh"] < 0.3 and ruled["unserved_kwh"] > 4


@pytest.mark.parametrize(("sun_kw", "runs"), [(5.0, 1), (1.5, 0)])
def test_an_appliance_gets_the_morning_sun_only_if_the_battery_will_fill_anyway(site_from, sun_kw, runs):
    site = PEAK + PV + washer(**{"from": "07:00", "to": "09:30"}) + lossless(initial_soc=0.3)
    planned, ruled = (totals(cut_off(site_from(site + more), 7, 24, pv=SUNNY * sun_kw / 5), 24) for more in ("", RULES))
    assert (planned["appliance_runs"], ruled["appliance_runs"]) == (runs, 0)
    assert planned["unserved_kwh"] == pytest.approx(ruled["unserved_kwh"], abs=1e-6)


def test_a_critical_appliance_is_moved_into_the_sun(site_from):
    site = PEAK + PV + washer(critical=True, power_kw=4.6, **{"from": "04:00", "to": "15:00"}) + lossless()
    kw = cut_off(site_from(site), 4, 12).power("washer", 12 * 3600)
    assert kw.sum() / 12 == pytest.approx(6.9) and not kw[: 4 * 12].any()


def test_an_announced_end_frees_energy_and_the_grid_s_return_ends_the_plan(site_from):
    live = cut_off(site_from(PEAK + pump() + lossless(initial_soc=0.9)), 20, 2, pv=0.0)
    assert not live.power("pump", 900).any()
    live.controller.command(None, "outage_hours", 1, live.time_s)
    assert live.power("pump", 900).all()
    live.run(5400)
    live.controller.observe(live.plant.read(live.time_s))
    live.controller.decide()
    assert live.controller.plan.reserves and live.controller.tick.plan is None
    with pytest.raises(ValueError, match="outage_hours must be a number from 0 to 720"):
        live.controller.command(None, "outage_hours", "soon", live.time_s)


@pytest.mark.parametrize("policy", ["self", "auto"])
def test_a_car_leaves_the_sun_to_the_battery(site_from, policy):
    site = site_from(PEAK + PV + '[[ev]]\nname = "car"\ncharge_kw = 7\n' + lossless(initial_soc=0.0))
    history, outage = recording([1.0] * 6, pv=[4, 4, 0, 0, 0, 0]), (MIDNIGHT_S, MIDNIGHT_S + 6 * 3600)
    test = Backtest(site, history, policy, sessions=[Session("car", *outage, 30)], outages=[outage])
    assert test.run().summary()["unserved_kwh"] == pytest.approx(0, abs=1e-6)
