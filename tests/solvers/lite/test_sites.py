"""The lite back end on the planner's own problems."""

import contextlib
import subprocess
import sys

import pytest

from edge.commands.plan.oneshot import plan_recording
from sim.bench.lite import daily_cost, successive_problems
from sim.generated.synthetic import generated_home
from sim.micropython import ROOT
from sim.micropython.single_precision import single_precision
from solvers.backends.lite import LiteBackend
from solvers.backends.osqp_backend import OsqpBackend
from tests.edge.core.homes import battery, recording, table


@pytest.mark.parametrize("seed", range(100, 104))
def test_bills_match_osqps_in_both_precisions(seed):
    theirs, _ = daily_cost(seed, "osqp", "auto", days=1)
    for precision in (contextlib.nullcontext, single_precision):
        with precision():
            ours, failures = daily_cost(seed, "lite", "auto", days=1)
        assert failures == 0
        assert ours < theirs + max(0.02, 0.01 * abs(theirs))


@pytest.mark.parametrize("seed", range(110, 116))
def test_plans_cost_what_osqps_do_and_a_warm_start_saves_steps(seed):
    problems, backend = successive_problems(seed, 3), LiteBackend()
    warm = [backend.solve(problem) for problem in problems]
    assert warm[-1].objective() == pytest.approx(OsqpBackend(60, True).solve(problems[-1]).objective(), abs=2e-3)
    assert warm[-1].iterations < LiteBackend().solve(problems[-1]).iterations


@pytest.mark.parametrize("precision", [contextlib.nullcontext, single_precision])
@pytest.mark.parametrize(("size", "currency"), [(1000, 1), (0.1, 1), (1, 400)])
def test_any_size_and_currency_gives_the_same_plan(site_from, precision, size, currency):
    def cost(size, currency):
        home, kw = generated_home(1, 3600), 5 * size
        site = site_from(
            table("[control]", solver='"lite"')
            + table("[grid]", import_limit_kw=3 * kw, export_limit_kw=kw)
            + battery(capacity_kwh=2 * kw, charge_kw=kw, discharge_kw=kw, final_soc=0.5)
        )
        history = recording(home.load_kw * size, home.pv_kw * size, home.buy * currency, home.sell * currency)
        return plan_recording(site, history)["cost"] / size / currency

    with precision():
        assert cost(size, currency) == pytest.approx(cost(1, 1), abs=0.01)


@pytest.mark.parametrize("choice", ["'lite'", "None"])
def test_lite_is_chosen_by_name_or_for_want_of_osqp_and_never_imports_scipy(choice):
    program = f"""
import sys
if {choice} is None:
    sys.modules["osqp"] = None
import edge.core.plan.planner, solvers.backends.choice
print(type(solvers.backends.choice.open_backend({choice})).__name__, "scipy" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == ["LiteBackend", "False"], done.stderr
