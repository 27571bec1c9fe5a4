"""A plan stands for some slots, until something happens that it did not expect."""

from dataclasses import replace

import numpy as np
import pytest

from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S, generated_home
from tests.edge.core.homes import AMSTERDAM, HOME, battery, recording, table

FROM_S = JUNE_2026_S + 10 * 86400
QUIET = AMSTERDAM + battery()


def made_in_rows(text, load_kw, policy="auto", after_row=lambda test, row: None):
    test, made = Backtest(site_of(text), recording([0.5] * 960 + load_kw, step_s=900), policy, FROM_S), []

    def note(row):
        assert test.controller.plan.expires_s > test.time_s(row + 1)
        made.append((test.controller.plan.made_s - FROM_S) // 900)
        after_row(test, row - 960)

    test.run(note)
    return sorted(set(made))


@pytest.mark.parametrize(
    ("text", "policy", "every"),
    [
        (QUIET, "auto", 4),
        (QUIET, "self", 4),
        (QUIET, "mpc", 1),
        (QUIET + table("[[tariff.demand]]", price_per_kw=4), "auto", 4),
        (QUIET + table("[control]", horizon_hours=6), "auto", 1),
    ],
)
def test_how_long_a_plan_stands_in_a_quiet_house(text, policy, every):
    assert made_in_rows(text, [0.5] * 24, policy) == list(range(0, 24, every))


def test_an_oven_or_a_command_brings_a_new_plan_at_once():
    assert made_in_rows(QUIET, [0.5] * 5 + [3.5]) == [0, 4, 5]
    reserve = lambda test, row: row == 2 and test.controller.command("battery", "reserve_soc", 0.2, FROM_S)  # noqa: E731
    assert made_in_rows(QUIET, [0.5] * 6, after_row=reserve) == [0, 3, 4]


@pytest.mark.parametrize("policy", ["auto", "oracle"])
def test_standing_costs_next_to_nothing(policy):
    home = generated_home(13, peak_kw=3)
    home = replace(home, buy=home.buy + np.random.default_rng(0).normal(0, 0.01, len(home)))
    standing, fresh = (Backtest(site_of(HOME), home, policy, FROM_S) for _ in range(2))
    standing.run()
    fresh.run(lambda row: fresh.controller.replan())
    assert standing.planner.solves < fresh.planner.solves / 3
    bills = [test.summary()["cost"] - 0.2 * test.plant.stored_kwh() for test in (standing, fresh)]
    assert bills[0] == pytest.approx(bills[1], abs=0.03)
