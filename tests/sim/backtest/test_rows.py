import csv
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from sim.backtest.rows import Backtest
from sim.generated.synthetic import JUNE_2026_S, generated_home
from tests.edge.core.homes import AMSTERDAM, HOME, PV, battery, lossless, recording, table

DAY_S = 86400


def run(site, history, policy="auto", history_days=0):
    return Backtest(site, history, policy, history.start_s + history_days * DAY_S).run()


def test_self_consumption_by_hand(site_from):
    test = run(
        site_from(lossless(capacity_kwh=4, initial_soc=0)), recording([1, 1, 3, 3], [7, 0, 0, 0], 0.3, 0.1), "self"
    )
    assert test.trace()["battery_kw"] == pytest.approx([4, -1, -3, 0])
    assert test.summary()["cost"] == pytest.approx(3 * 0.3 - 2 * 0.1)


def test_more_knowledge_saves_more(site_from):
    home = generated_home(36, 3600, seed=1, peak_kw=3)
    tests = {policy: run(site_from(HOME), home, policy, 28) for policy in ("none", "self", "mpc", "auto", "oracle")}
    cost = {policy: test.summary()["cost"] - 0.2 * test.plant.stored_kwh() for policy, test in tests.items()}
    assert cost["none"] > cost["self"] > max(cost["mpc"], cost["auto"])
    assert min(cost["mpc"], cost["auto"]) > cost["oracle"]
    assert tests["mpc"].planner.backend.setups == 1


def test_decisions_do_not_depend_on_the_future(site_from):
    home = generated_home(12, 3600)
    row = np.arange(len(home))
    now, unpublished = row >= 10 * 24 + 12, row >= 11 * 24
    other = replace(home, load_kw=home.load_kw + now, pv_kw=home.pv_kw * ~now, buy=home.buy + unpublished)
    first, second = (run(site_from(HOME), history, history_days=10).trace()["battery_kw"] for history in (home, other))
    assert list(first[:12]) == list(second[:12])
    assert list(first[12:]) != list(second[12:])


@pytest.mark.parametrize("seed", range(8))
def test_limits_hold_on_random_sites(site_from, seed):
    random = np.random.default_rng(seed)
    home = generated_home(3, int(random.choice([1800, 3600])), seed)
    home = replace(home, buy=home.buy - 0.2 * (seed % 2), sell=home.sell - 0.05)
    import_kw, export_kw = random.uniform(5, 8), random.choice([0, 1.5, 10])
    from_grid, to_grid = (bool(random.integers(2)) for _ in range(2))
    keys = {"min_soc": 0.1, "reserve_soc": 0.3, "max_soc": 0.9, "grid_charging": from_grid, "grid_discharging": to_grid}
    batteries = "".join(battery(name=f'"b{n}"', capacity_kwh=6, **keys) for n in range(1 + seed % 2))
    test = run(
        site_from(AMSTERDAM + PV + table("[grid]", import_limit_kw=import_kw, export_limit_kw=export_kw) + batteries),
        home,
    )
    trace, net_kw = test.trace(), home.load_kw - home.pv_kw
    assert test.planner.failures == 0
    assert trace["grid_kw"] == pytest.approx(net_kw + trace["curtailed_kw"] + trace["battery_kw"])
    assert -export_kw - 1e-6 <= trace["grid_kw"].min() and trace["grid_kw"].max() <= import_kw + 1e-6
    soc = trace["battery_kwh"] / (6 * len(test.plant.batteries))
    assert soc.min() >= 0.3 - 1e-6 and soc.max() <= 0.9 + 1e-6
    assert not ((home.sell < 0) & (trace["grid_kw"] < -1e-6) & (trace["battery_kw"] >= 0)).any()
    assert from_grid or (trace["battery_kw"] <= np.maximum(-net_kw, 0) + 1e-6).all()
    assert to_grid or (trace["battery_kw"] >= np.minimum(-net_kw, 0) - 1e-6).all()


def test_a_lower_risk_keeps_energy_for_a_rare_overload(site_from):
    random = np.random.default_rng(0)
    load_kw = np.full((50, 24), 0.8)
    load_kw[random.random(50) < 0.2, 19] = 6
    load_kw[[44, 48], 19] = 6
    history = recording(load_kw.ravel(), buy=np.tile(np.where(np.arange(24) < 12, 0.2, 0.3), 50))
    site = AMSTERDAM + table("[grid]", import_limit_kw=3) + battery(capacity_kwh=5)
    careless, careful = (run(site_from(site), history, policy, 42).summary() for policy in ("mpc", "auto"))
    assert careless["peak_import_kw"] > 4
    assert careful["peak_import_kw"] <= 3 + 1e-6


def test_the_metering_interval_is_steered_by_the_energy_so_far(site_from):
    load_kw = np.full(120, 1.0)
    load_kw[60:65] = 9  # beyond the battery's power, so the rest of the quarter-hour must make up for it
    charge = table("[[tariff.demand]]", price_per_kw=10, free_kw=2)
    site = site_from(charge + lossless(discharge_kw=4, final_soc=0.5, wear_per_kwh=0.05))
    grid_kw = run(site, recording(load_kw, buy=0.3, step_s=60), "mpc").trace()["grid_kw"]
    assert grid_kw[60:65] == pytest.approx(5)
    assert grid_kw.reshape(-1, 15).mean(axis=1).max() <= 2 + 1e-2


def test_a_demand_charge_lowers_the_peak(site_from):
    home, site = generated_home(42, 3600, peak_kw=2), site_from(HOME + table("[[tariff.demand]]", price_per_kw=8))
    rule, planned = (run(site, home, policy, 36).summary() for policy in ("self", "auto"))
    assert planned["peak_import_kw"] < 0.6 * rule["peak_import_kw"]
    assert rule["demand_cost"] == pytest.approx(8 * rule["peak_import_kw"])


def test_damping_keeps_successive_plans_close(site_from):
    def revisions_kw(more):
        test, seen = Backtest(site_from(HOME + more), generated_home(2, 3600, peak_kw=2), "mpc"), []
        test.run(lambda row: seen.append(test.controller.plan.grid_kw))
        return np.mean([np.abs(new[:-1] - old[1:]).mean() for old, new in zip(seen, seen[1:], strict=False)])

    assert revisions_kw("[shaping]\ndamping_cost = 5") < 0.6 * revisions_kw("")


def test_the_red_zone_is_timed_tick_by_tick(site_from):
    zone = table("[battery.red_zone]", discharge_kw=4, max_on_minutes=10, cooldown_minutes=20)
    site = site_from(table("[grid]", import_limit_kw=2) + lossless(capacity_kwh=50, discharge_kw=2) + zone)
    red = run(site, recording([6] * 60, buy=0.3, step_s=60), "self").trace()["battery_kw"] < -2.01
    assert list(np.flatnonzero(red)) == [*range(10), *range(30, 40)]


@pytest.mark.parametrize(("start", "hours"), [("2026-03-29T00:00+01:00", 23), ("2026-10-25T00:00+02:00", 25)])
def test_days_when_the_clocks_change(site_from, start, hours):
    tariff = '[tariff]\nbuy = [{ from = "16:00", to = "21:00", price = 0.6 }, { price = 0.2 }]\n'
    history = recording([1] * hours, start_s=int(datetime.fromisoformat(start).timestamp()))
    test = run(site_from(AMSTERDAM + tariff + lossless(initial_soc=0)), history, "oracle")
    assert list(np.flatnonzero(test.buy > 0.5)) == list(range(hours - 8, hours - 3))
    assert test.trace()["grid_kw"][hours - 8 : hours - 3] == pytest.approx(0, abs=0.05)


@pytest.fixture
def files(tmp_path):
    home = generated_home(9, 3600)
    (tmp_path / "home.toml").write_text(HOME.replace("[site]", '[site]\nname = "<b>$x^$</b>"'))
    rows = zip(range(JUNE_2026_S, 2**40, 3600), home.load_kw, home.pv_kw, home.buy, home.sell, strict=False)
    lines = [",".join([datetime.fromtimestamp(t).astimezone().isoformat(), *map(str, rest)]) for t, *rest in rows]
    (tmp_path / "home.csv").write_text("\n".join(["start,load_kw,pv_kw,buy,sell", *lines]))
    return tmp_path / "home.toml", tmp_path / "home.csv"


def test_the_command_writes_a_trace_and_a_report(gridling_sim, files, tmp_path):
    outputs = ("--trace", tmp_path / "trace.csv", "--report", tmp_path / "report.html")
    told = gridling_sim("backtest", *files, "--from", "2026-06-08", *outputs, "--json").json
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert told["plans"] == len(rows) == 48
    assert ",".join(rows[0]) == "start,load_kw,pv_kw,curtailed_kw,battery_kw,battery_kwh,ev_kw,grid_kw"
    assert rows[0]["start"] == "2026-06-08T00:00:00+02:00"
    report = (tmp_path / "report.html").read_text()
    assert "<b>" not in report and "Perfect foresight" in report and "80% range" in report
    assert gridling_sim("backtest", *files, "--from", "2026-06-08", "--json").json == told


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--from", "2030-01-01"], "after the data"), (["--trace", "no/such.csv"], "no/such")]
)
def test_bad_flags_are_refused_at_once(gridling_sim, files, flags, cause):
    outcome = gridling_sim("backtest", *files, *flags)
    assert outcome.code == 2 and cause in outcome.err


def test_plan_prints_a_row_for_each_slot(gridling, files):
    lines = gridling("plan", *files).out.splitlines()
    assert len(lines) == 9 * 24 + 2 and lines[1].startswith("2026-06-01 00:00") and lines[-1].startswith("cost:")


def test_curtailment_is_told_only_with_a_cause(site_from):
    site = site_from(PV + table("[grid]", export_limit_kw=2))
    test = Backtest(site, recording([1, 1, 1], [5, 5, 2], 0.3, [-0.1, 0.1, 0.1]), "oracle")
    plan = test.planner.plan(test.observe(0))
    plan.curtailed_kw[2] = 0.2  # as a loose solve may leave it
    assert [plan.reason(slot) for slot in range(3)] == [
        "curtailing solar: exporting would cost money",
        "curtailing solar: the export limit is reached",
        "nothing to steer",
    ]
