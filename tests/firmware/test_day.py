"""The whole core on MicroPython with ulab, in closed loop with the plant."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.files import Session
from sim.backtest.rows import Backtest
from sim.bench.heap import planner_live_kib
from sim.generated.random_sites import random_case
from sim.generated.synthetic import generated_home
from sim.micropython import ROOT
from sim.micropython.backtest import BoardBacktest
from tests.edge.core.homes import HOME, table

CAR = table("[[ev]]", charge_kw=7.4, min_kw=1.38, capacity_kwh=60)
FEATURES = {
    "red zone": "smoothing_cost = 0.01\n"
    + table("[battery.red_zone]", discharge_kw=7, max_on_minutes=60, cooldown_minutes=60),
    "shaping": table(
        "[shaping]", variance_cost=0.01, range_cost=0.01, slope_cost=0.01, curvature_cost=0.01, damping_cost=0.01
    ),
    "demand": table("[[tariff.demand]]", price_per_kw=5, average_minutes=60) + table("[grid]", fuse_a=16) + CAR,
    "switched car": CAR + 'kind = "on_off"',
    "block car": CAR + 'kind = "block"',
    "car as a battery": CAR + 'kind = "bidirectional"\ndischarge_kw = 5',
    "price budget": CAR + "cost_margin = 0.1",
    "selling above buying": "",
}


@pytest.mark.parametrize("seed", [1, 2])
def test_a_days_bill_is_within_a_percent_of_cpythons(ulab, seed):
    site, history, sessions = random_case(seed, 4, 3600, horizon_hours=24)
    from_s = history.start_s + 3 * 86400
    on_board = BoardBacktest(ulab, site, history, "auto", from_s, sessions).run().summary()
    assert on_board["plans"] >= 24
    assert ulab.value("planner.failures") == 0
    here = Backtest(site, history, "auto", from_s, sessions).run().summary()
    assert on_board["cost"] == pytest.approx(here["cost"], rel=0.01)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_does_on_ulab_what_it_does_on_numpy(ulab, site_from, feature):
    control = table("[control]", slot_minutes=60, horizon_hours=12, solver='"lite"')
    site, history = site_from(control + HOME + FEATURES[feature]), generated_home(3, 3600)
    if feature == "selling above buying":
        history = replace(history, buy=history.sell - 0.1)
    from_s = history.start_s + 2 * 86400 + 19 * 3600
    arrivals_s = [from_s - 86400 * days for days in (2, 1, 0)] if site.ev else []
    sessions = [Session("car", arrival_s, arrival_s + 4 * 3600, 12.0) for arrival_s in arrivals_s]
    on_board = BoardBacktest(ulab, site, history, "auto", from_s, sessions).run().trace()
    here = Backtest(site, history, "auto", from_s, sessions).run().trace()
    assert on_board["grid_kw"] == pytest.approx(here["grid_kw"], abs=0.01)


def test_loads_and_a_generator_do_on_ulab_what_they_do_on_numpy(ulab, site_from):
    control = table("[control]", slot_minutes=60, horizon_hours=4, solver='"lite"')
    example = (ROOT / "examples/all-electric.toml").read_text()
    site = site_from(control + example.replace("backup_only = true", "").replace("0.55", "0.1"))
    history = replace(generated_home(1, 3600), outdoor_c=np.full(24, 3.0))
    from_s = history.start_s + 22 * 3600
    on_board = BoardBacktest(ulab, site, history, "auto", from_s).run().summary()
    assert on_board["cost"] == pytest.approx(Backtest(site, history, "auto", from_s).run().summary()["cost"], rel=0.01)


def test_a_planned_island_does_on_ulab_what_it_does_on_numpy(ulab, site_from):
    control = table("[control]", slot_minutes=60, horizon_hours=12, solver='"lite"')
    site = site_from(control + (ROOT / "examples/all-electric.toml").read_text())
    history = replace(generated_home(1, 3600), outdoor_c=np.full(24, 3.0))
    from_s = history.start_s + 20 * 3600
    tests = [BoardBacktest(ulab, site, history, "auto", from_s), Backtest(site, history, "auto", from_s)]
    for test in tests:
        test.plant.signals["grid_available"] = False
        test.run()
    assert tests[0].trace()["battery_kwh"] == pytest.approx(tests[1].trace()["battery_kwh"], abs=0.1)
    assert ulab.value("controller.plan.reserves.stop_kwh") == pytest.approx(tests[1].controller.plan.reserves.stop_kwh)


def test_the_planner_fits_a_mebibyte_at_the_default_horizon(ulab):
    resting_kib, solving_kib = planner_live_kib(ulab, 15, 48)
    assert resting_kib < solving_kib < 1024
