"""gridling beside EMHASS, the time that a plan takes, and the bills of measured homes in closed loop."""

import json
import subprocess
import sys
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

from drivers.errors import RunError
from sim.backtest.rows import Backtest
from sim.bench import _closed_loop
from sim.bench import _replanning as shared
from sim.reports.page import progress

_RELEASE = "emhass==0.18.7"
_ENVIRONMENT = Path("build/emhass")
_DAYS, _REPLANS = (10, 110, 160, 260), 21
_SITE = {
    "optimization_time_step": 15,
    "set_use_pv": True,
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "maximum_power_from_grid": 1000 * shared.IMPORT_KW,
    "maximum_power_to_grid": 1000 * shared.EXPORT_KW,
    "battery_nominal_energy_capacity": 1000 * shared.BATTERY_KWH,
    "battery_charge_power_max": 1000 * shared.CHARGE_KW,
    "battery_discharge_power_max": 1000 * shared.DISCHARGE_KW / shared.EFFICIENCY,  # EMHASS limits the DC side
    "battery_charge_efficiency": shared.EFFICIENCY,
    "battery_discharge_efficiency": shared.EFFICIENCY,
    "battery_minimum_state_of_charge": 0.0,
    "battery_maximum_state_of_charge": 1.0,
    "battery_target_state_of_charge": 0.5,
    "number_of_deferrable_loads": 1,
    "nominal_power_of_deferrable_loads": [1000 * shared.CAR_KW],
    "treat_deferrable_load_as_semi_cont": [False],
}
_STEERED_SITE = _SITE | {
    "optimization_time_step": 60,
    "battery_discharge_power_max": 1000 * shared.CHARGE_KW / shared.EFFICIENCY,
    "number_of_deferrable_loads": 0,
    "compute_curtailment": True,
    "lp_solver_mip_rel_gap": 0.0,
}


def measure(data: Path | None, days: float = 14) -> dict[str, float | int | str]:
    """The bills take most of the time. They need the measured data, and at least one of `days`."""
    python = _installed()
    return _speed(python, data) | (_bills(python, data, min(int(days), 70)) if data and days >= 1 else {})


def _bills(python: Path, data: Path, days: int) -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {f"bill_for_{days}_days": "self | EMHASS | auto | oracle"}
    for home in progress(_closed_loop.HOMES, "homes"):
        tests = [_closed_loop.backtest(data, home, days, policy) for policy in ("self", "auto", "oracle")]
        plans = _ask(python, _STEERED_SITE, _closed_loop.run_with_problems(tests[0]))["plans"]
        done = (tests[0], tests[1].run(), tests[2].run())
        runs = [(test.trace()["grid_kw"], test.plant.stored_kwh()) for test in done]
        runs.insert(1, (np.array([plan["grid_kw"] for plan in plans]), plans[-1]["soc"] * shared.BATTERY_KWH))
        figures[home] = " | ".join(f"{_closed_loop.bill(tests[0], *run):.2f}" for run in runs)
    return figures


def _speed(python: Path, data: Path | None) -> dict[str, float | int | str]:
    ours_ms, theirs_ms, gaps, peer = [], [], [], {}
    for day in _DAYS:
        test, problems, times_ms, costs = shared.replanning(shared.quarter_hours(data, day, 2)), [], [], []
        for row in range(_REPLANS):
            problems.append(_problem(test, row))
            times_ms.append(shared.timed_step_ms(test, row))
            if test.controller.plan is None or test.planner.failures:
                raise RunError("gridling found no plan")
            costs.append(test.controller.plan.cost())
        peer = _ask(python, _SITE, problems)
        ours_ms += times_ms[1:]
        theirs_ms += [plan["ms"] for plan in peer["plans"][1:]]
        gaps += [cost - plan["cost"] for cost, plan in zip(costs, peer["plans"], strict=True)]
    steps_ms = {prices: shared.mean_step_ms(data, prices) for prices in shared.PRICES}
    return {
        **{f"auto_step_{prices}_mean_ms": ms for prices, ms in steps_ms.items()},
        "auto_step_times_faster": median(theirs_ms) / steps_ms["market"],
        "emhass_median_ms": median(theirs_ms),
        "emhass_worst_ms": max(theirs_ms),
        "gridling_median_ms": median(ours_ms),
        "gridling_worst_ms": max(ours_ms),
        "times_faster": median(theirs_ms) / median(ours_ms),
        "plan_cost_above_emhass_mean": mean(gaps),
        "plan_cost_above_emhass_most": max(gaps),
        "plan_cost_above_emhass_least": min(gaps),
        "emhass_import_s": peer["import_s"],
        "emhass_peak_mib": peer["peak_mib"],
    }


def _problem(test: Backtest, row: int) -> dict[str, Any]:
    day, history = slice(row, row + 96), test.history
    state = {
        "soc_init": test.plant.stored_kwh() / shared.BATTERY_KWH,
        "def_total_hours": [shared.CAR_KWH / shared.CAR_KW],
        "def_start_timestep": [shared.CAR_SLOTS[0] - row],
        "def_end_timestep": [shared.CAR_SLOTS[1] - row],
    }
    series = {"load_kw": history.load_kw, "pv_kw": history.pv_kw, "buy": test.buy, "sell": test.sell}
    return {"start_s": test.time_s(row), "state": state} | {name: series[name][day].tolist() for name in series}


def _installed() -> Path:
    python, done = _ENVIRONMENT / "bin" / "python", _ENVIRONMENT / _RELEASE
    if not done.exists():
        print(f"installing {_RELEASE} into {_ENVIRONMENT}; it takes about 1 GB", file=sys.stderr)
        for command in (
            [sys.executable, "-m", "venv", str(_ENVIRONMENT)],
            [str(python), "-m", "pip", "install", "-q", _RELEASE],
        ):
            if subprocess.run(command, stdout=sys.stderr).returncode:
                raise RunError(f"could not install {_RELEASE}")
        done.touch()
    return python


def _ask(python: Path, site: dict[str, Any], problems: list[dict[str, Any]]) -> dict[str, Any]:
    # Isolated, or this module would shadow the package of the same name.
    command = [str(python), "-I", str(Path(__file__).with_name("_emhass_peer.py"))]
    job = json.dumps({"site": site, "problems": problems})
    answer = subprocess.run(command, input=job, capture_output=True, text=True)
    if answer.returncode:
        raise RunError(f"EMHASS failed: {answer.stderr.strip()[-500:]}")
    return json.loads(answer.stdout.splitlines()[-1])
