"""Whole days at one tick for each row, with and without the grid."""

import argparse

import numpy as np
import pytest

from drivers.errors import InputError
from edge.site import load_site
from sim.backtest.rows import Backtest
from sim.generated.synthetic import generated_home
from sim.plant.outage import add_outage_flag, outage_spans
from tests.conftest import ROOT
from tests.edge.core.assets.loads.rig import MIDNIGHT_S, PEAK, Live, generator, pump, room, tank, washer, weather
from tests.edge.core.homes import PV, lossless, recording


def test_plans_beat_the_rules_on_the_example_with_no_less_comfort():
    site, history = load_site(ROOT / "examples/all-electric.toml"), weather(generated_home(5, 3600), 4.0)
    runs = {p: Backtest(site, history, p, MIDNIGHT_S + 60 * 3600).run() for p in ("none", "self", "mpc", "auto")}
    totals = {policy: run.summary() for policy, run in runs.items()}
    for policy in ("mpc", "auto"):
        assert totals[policy]["cost"] < 0.9 * totals["self"]["cost"] < totals["none"]["cost"]
        assert totals[policy]["discomfort_c_hours"] < 0.5
    assert all(total["appliance_runs"] >= 2 and not total["appliance_runs_late"] for total in totals.values())
    trace = runs["auto"].trace()
    devices_kw = sum(trace[f"{kind}_kw"] for kind in ("battery", "thermal", "deferrable", "curtailable", "generator"))
    assert trace["grid_kw"] == pytest.approx(trace["load_kw"] - trace["pv_kw"] + trace["curtailed_kw"] + devices_kw)


def islanded(site, history, policy="auto"):
    test = Backtest(site, history, policy)
    test.plant.cut_grid([(MIDNIGHT_S, MIDNIGHT_S + len(history) * 3600)])
    assert test.run().trace()["grid_kw"] == pytest.approx(0)
    return test.summary()


@pytest.mark.parametrize("policy", ["self", "mpc", "auto"])
def test_in_an_outage_the_whole_battery_goes_to_critical_load(site_from, policy):
    devices = tank(initial_c=20) + washer() + pump(critical=True) + lossless(initial_soc=0.8, reserve_soc=0.5)
    summary = islanded(site_from(PEAK + devices), recording([0.5] * 10), policy)
    assert summary["unserved_hours"] == 2  # 8 kWh carry the house and the pump's floor for 8 of the 10 hours
    assert summary["unserved_kwh"] == pytest.approx(1)
    assert summary["thermal_kwh"] == summary["appliance_runs"] == 0


def test_in_an_outage_other_loads_get_only_the_sun_that_the_battery_cannot_take(site_from):
    site = site_from(PEAK + PV + tank(initial_c=20) + lossless(initial_soc=0.6))
    summary = islanded(site, recording([1.0] * 3, pv=[3, 3, 6]), "self")
    assert (summary["thermal_kwh"], summary["curtailed_kwh"]) == pytest.approx((3, 2))


@pytest.mark.parametrize("storage", ["", lossless(initial_soc=0.1)])
@pytest.mark.parametrize("policy", ["none", "self", "auto"])
def test_a_generator_carries_an_island(site_from, storage, policy):
    site = site_from(PEAK + room(critical=True) + generator(backup_only=True) + storage)
    summary = islanded(site, recording(np.random.default_rng(0).uniform(0.2, 2, 24)), policy)
    assert summary["unserved_kwh"] == pytest.approx(0, abs=1e-6)
    assert summary["discomfort_c_hours"] < 0.1
    assert (summary["generator_hours"] < 14) == bool(storage and policy != "none")


def test_the_generator_starts_before_the_battery_is_empty(site_from):
    live = Live(site_from(PEAK + generator(backup_only=True) + lossless(initial_soc=0.06)), load=2, tick_s=2)
    live.plant.cut_grid([(MIDNIGHT_S, MIDNIGHT_S + 3600)])
    kw = live.power("generator", 600)
    assert (kw[0], kw[-1]) == (0, -5)
    assert live.plant.outage.unserved_kwh == pytest.approx(0, abs=1e-9)


def test_the_outage_flag():
    parser = argparse.ArgumentParser()
    add_outage_flag(parser)

    def spans(*times):
        return outage_spans(parser.parse_args(["--outage", *times]), "Europe/Amsterdam", recording([1.0] * 24))

    assert spans("2026-06-01T02:00", "2026-06-01T03:00") == [(MIDNIGHT_S + 7200, MIDNIGHT_S + 10800)]
    with pytest.raises(InputError, match="must end after"):
        spans("2026-06-01T02:00", "2026-06-01T01:00")
    with pytest.raises(InputError, match="no scored row"):
        spans("2027-06-01T02:00", "2027-06-01T03:00")
