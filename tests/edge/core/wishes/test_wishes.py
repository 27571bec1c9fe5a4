"""Wishes with an end time: in plans, against late equipment, and at the guard."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from edge.core.assembly import build_controller
from edge.core.wishes.battery import KINDS
from edge.site.zones import calendar_for
from sim.backtest.rows import Backtest
from sim.generated.random_sites import random_case
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S
from sim.live.scenario import Scenario
from tests.edge.core.homes import AMSTERDAM, PV, battery, recording, table

TARIFF = '[tariff]\nbuy = [{ from = "02:00", to = "04:00", price = 0.15 }, { price = 0.21 }]\n'
DEAR_NOW = '[tariff]\nbuy = [{ from = "00:00", to = "06:00", price = 0.5 }, { price = 0.1 }]\n'
SELLS_DEARER = DEAR_NOW + 'sell = [{ from = "06:00", to = "08:00", price = 0.3 }, { price = 0.02 }]\n'
SLOW = "[control]\ntick_seconds = 5\nstale_seconds = 30\nhorizon_hours = 6\n"


def wished(text, wish, policy="auto", hours=8, history=None, **control):
    """The run, and the plan that was made when the wish was new."""
    site = site_of(AMSTERDAM + text, control={"horizon_hours": 12} | control)
    run = Backtest(site, history or recording(np.full(2 * hours, 0.5), step_s=1800), policy)
    run.controller.command("battery", "wish", wish, JUNE_2026_S)
    plans = []
    run.run(lambda row: plans.append(run.controller.plan))
    return run.trace(), plans[0]


@pytest.mark.parametrize("solver", ["osqp", "lite"])
def test_a_charge_is_made_in_the_cheapest_hours_before_its_time(solver):
    wish = {"kind": "charge", "soc": 0.8, "until": "07:00"}
    trace, plan = wished(TARIFF + battery(initial_soc=0, wear_per_kwh=0.06), wish, solver=solver)
    assert trace["battery_kwh"][13] == pytest.approx(8, abs=0.1)
    assert trace["battery_kw"][4:8].sum() / 2 > 8
    assert plan.reason(5) == "charging from the grid at 0.15 to be at 80% by 07:00, as asked"
    assert trace["battery_kw"][-1] == pytest.approx(-0.5, abs=0.02)  # it has ended by itself


def test_a_charge_is_spread_under_a_demand_charge():
    tariff = "[tariff]\nbuy = 0.2\ndemand = [{ price_per_kw = 12 }]\n"
    trace, _ = wished(tariff + battery(initial_soc=0), {"kind": "charge", "soc": 0.8, "until": "07:00"})
    assert trace["battery_kwh"][13] > 7.9 and trace["grid_kw"].max() < 0.5 + 8 / 0.95 / 6.5 + 0.1


@pytest.mark.parametrize("policy", ["auto", "mpc", "self"])
@pytest.mark.parametrize("text", [DEAR_NOW + battery(), SELLS_DEARER + battery(running_kw=0.03)], ids=["convex", "not"])
def test_plan_and_dispatch_agree_on_each_wish(text, policy):
    def run(**wish):
        trace, plan = wished(text, wish | {"until": "03:00"}, policy, hours=4)
        if plan.solved and wish["kind"] != "charge":
            assert plan.schedules["battery"].kw[:6] == pytest.approx(trace["battery_kw"][:6], abs=0.06)
        assert trace["battery_kw"][6] < -0.4
        return trace

    assert run(kind="hold")["battery_kw"][:6] == pytest.approx(0, abs=0.01)
    assert run(kind="charge", soc=0.9)["battery_kwh"][5] == pytest.approx(9, abs=0.12)
    trace = run(kind="discharge", soc=0.2, kw=2)
    assert trace["battery_kw"][:2] == pytest.approx(-2) and trace["battery_kwh"][2:6] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_random_homes_plan_through_random_wishes_and_keep_their_right_values(seed):
    site, history, sessions = random_case(seed, 1, 3600, horizon_hours=12)
    run, random = Backtest(site, history, sessions=sessions), np.random.default_rng(seed)
    batteries = [asset for asset in run.controller.assets if asset.kind == "battery"]

    def wish(row):
        for asset in batteries if row % 4 == 0 else ():
            value = {"kind": str(random.choice(list(KINDS))), "minutes": int(random.integers(30, 400))}
            with contextlib.suppress(ValueError):  # it may be under its reserve already
                run.controller.command(asset.name, "wish", value, run.time_s(row + 1))

    trace = run.run(wish).trace()
    assert run.planner.failures == 0 and run.plans == 24
    unsteered_kw = trace["load_kw"] - trace["pv_kw"]
    assert np.all(trace["grid_kw"] <= np.maximum(unsteered_kw, site.grid.import_limit_kw) + 1e-6)
    assert np.all(trace["grid_kw"] >= np.minimum(unsteered_kw, -site.grid.export_limit_kw) - 1e-6)
    for asset in batteries:
        assert (asset.capacity_kwh, asset.charge_efficiency) == (
            asset.table.capacity_kwh,
            asset.table.charge_efficiency,
        )


def test_a_held_battery_still_stores_the_sun():
    history = recording(np.full(4, 0.5), pv=np.array([0, 0, 2.5, 2.5]), step_s=1800)
    trace, _ = wished(PV + battery(), {"kind": "hold", "minutes": 120}, "self", history=history)
    assert trace["battery_kw"] == pytest.approx([0, 0, 2, 2])


@pytest.mark.parametrize(
    ("limit", "wish", "grid_kw"),
    [
        (battery(grid_charging=False), {"kind": "charge"}, 0.5),
        (battery(grid_discharging=False), {"kind": "discharge"}, 0.0),
        (battery() + "[grid]\nimport_limit_kw = 2\n", {"kind": "charge"}, 2.0),
        (battery() + "[grid]\nexport_limit_kw = 1\n", {"kind": "discharge"}, -1.0),
        (battery() + "[grid]\nimport_limit_kw = 0.2\n", {"kind": "hold"}, 0.2),
    ],
)
def test_no_wish_passes_a_limit(limit, wish, grid_kw):
    trace, _ = wished(TARIFF + limit, wish | {"minutes": 60}, hours=1)
    assert trace["grid_kw"] == pytest.approx(grid_kw, abs=0.01)


@pytest.mark.parametrize("policy", ["auto", "self"])
def test_a_charge_arrives_on_late_equipment_across_a_crash(policy):
    with Scenario(f'{SLOW}policy = "{policy}"\n{TARIFF}{battery()}', load_kw=0.6) as home:
        home.run(30)
        home.command("battery", "wish", {"kind": "charge", "soc": 0.8, "until": "13:00"})
        home.run(600)
        home.restart(down_s=60)
        home.run(2900)
        assert home.parts["battery"].soc == pytest.approx(0.8, abs=0.015)
        assert home.asset("battery")["wish"] == {
            "kind": "charge",
            "soc": 0.8,
            "kw": None,
            "until_s": home.start_s + 3600,
        }
        assert "as asked" in home.status()["reason"]
        home.run(150)
        assert home.asset("battery")["wish"] is None and home.parts["battery"].kw < -0.5


def test_an_outage_comes_before_a_hold():
    with Scenario(SLOW + battery(), load_kw=0.6, grid_available=True) as home:
        home.run(30)
        home.command("battery", "wish", {"kind": "hold", "minutes": 60})
        home.run(60)
        assert abs(home.parts["battery"].kw) < 0.05
        home.cut_grid(120)
        home.run(60)
        assert home.demand("battery").get("battery_kw", -1) < -0.5


HEATED = table(
    "[[thermal]]",
    name='"room"',
    kind='"heating"',
    power_kw=3,
    cop=3,
    capacity_kwh_per_c=3,
    loss_kw_per_c=0.2,
    min_c=19,
    max_c=22,
)
TANK = table(
    "[[thermal]]",
    name='"tank"',
    kind='"hot_water"',
    power_kw=2,
    capacity_kwh_per_c=0.2,
    loss_kw_per_c=0.01,
    min_c=45,
    max_c=60,
)


@pytest.mark.parametrize("policy", ["auto", "self"])
def test_an_empty_house_cools_and_is_warm_again_for_the_return(policy):
    site = site_of(AMSTERDAM + TARIFF + HEATED + TANK, control={"horizon_hours": 12})
    run = Backtest(site, replace(recording(np.full(40, 0.2)), outdoor_c=np.zeros(40)), policy)
    run.controller.command(None, "away", {"until": "2026-06-02 12:00"}, JUNE_2026_S)
    found = []
    run.run(lambda row: found.append([part.temperature_c for part in run.plant.parts]))
    room_c, tank_c = np.array(found).T
    assert 11.99 < room_c.min() < 12.5 and tank_c.min() < 30
    assert room_c[35:].min() >= 19 and tank_c[35:].min() >= 45


def test_an_empty_house_is_expected_to_use_little_and_teaches_no_habits():
    usual_kw = np.r_[np.full(17, 0.3), np.full(5, 2.0), np.full(2, 0.3)]
    history = recording(np.r_[np.tile(usual_kw, 7), np.full(72, 0.15), usual_kw[:1]])
    run = Backtest(site_of(AMSTERDAM + TARIFF), history, "self", JUNE_2026_S + 7 * 86400)
    run.controller.command(None, "away", {"minutes": 3 * 1440}, JUNE_2026_S + 7 * 86400)
    evenings_kw = []
    run.run(lambda row: row % 24 or evenings_kw.append(run.controller.plan.load_kw[[19, 43]]))
    assert np.array(evenings_kw) == pytest.approx(np.array([[0.2, 0.2], [0.15, 0.15], [0.15, 2], [2, 2]]), abs=0.12)


@pytest.mark.parametrize(
    ("target", "value", "cause"),
    [
        ("battery", "hold", "wish must have kind"),
        ("battery", {"kind": "hold"}, "either until or minutes"),
        ("battery", {"kind": ["hold"], "minutes": 5}, "kind must be charge, hold or discharge"),
        ("battery", {"kind": "hold", "minutes": 5, "soc": 1}, "a wish to hold has no key soc"),
        ("battery", {"kind": "charge", "minutes": 5, "soc": 80}, "soc must be a number from 0 to 1"),
        ("battery", {"kind": "discharge", "minutes": 5, "soc": 0.1}, "soc must be a number from 0.2 to 1"),
        ("battery", {"kind": "discharge", "minutes": 5, "kw": 9}, "kw must be a number from 0.01 to 5"),
        ("battery", {"kind": "hold", "minutes": float("nan")}, "minutes must be a number from 1 to 10080"),
        ("battery", {"kind": "hold", "until": "24:00"}, "until must be a time of day"),
        ("battery", {"kind": "hold", "until": "2026-06-09 00:00"}, "within the next 7 days"),
        ("fridge", {"kind": "hold", "minutes": 5}, "no battery is named fridge"),
        (None, {"until": "2026-06-31 10:00"}, "there is no day 2026-06-31"),
        (None, {"until": "2026-06-20"}, "until must be a time of day"),
        (None, {"until": JUNE_2026_S}, "until has passed"),
        (None, True, "away must have either until or minutes"),
    ],
)
def test_a_bad_wish_is_refused_and_changes_nothing(target, value, cause):
    controller = build_controller(site_of(battery(reserve_soc=0.2)), calendar_for("Europe/Amsterdam"))
    controller.command("battery", "wish", {"kind": "hold", "until": "2026-06-02T07:30"}, JUNE_2026_S)
    before = controller.save()
    assert before["wishes"]["batteries"]["battery"]["until_s"] == JUNE_2026_S + 31.5 * 3600
    with pytest.raises(ValueError, match=cause):
        controller.command(target, "wish" if target else "away", value, JUNE_2026_S)
    assert controller.save() == before


def test_a_wish_waits_while_the_clock_is_not_set():
    controller = build_controller(site_of(battery()), calendar_for("UTC"))
    controller.command("battery", "wish", {"kind": "discharge", "minutes": 60}, JUNE_2026_S)
    controller.clock_trusted = False
    assert controller.wishes.review(0, False) and controller.assets[0].wish is None
    with pytest.raises(ValueError, match="needs the clock"):
        controller.command(None, "away", {"minutes": 60}, 0)
    assert controller.wishes.review(JUNE_2026_S + 60, True) and controller.assets[0].wish.kind == "discharge"
