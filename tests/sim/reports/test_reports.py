import os
from functools import partial

import numpy as np
import pytest

from sim.backtest.rows import Backtest
from sim.generated.synthetic import JUNE_2026_S
from sim.reports import page, runs
from sim.reports.backtest import Watcher, backtest_report
from tests.edge.core.homes import AMSTERDAM, battery, recording

TARIFF = """
[tariff]
buy = 0.25
standing_per_day = 1
demand = [{ price_per_kw = 10, period = "year" }]
"""


@pytest.fixture
def prepare(site_from, monkeypatch):
    monkeypatch.setattr(runs, "_cores", lambda: 2)
    monkeypatch.setattr(runs, "_WORTH_A_PROCESS_TICKS", 0)
    load_kw = np.r_[np.ones(30 * 24), np.full(2 * 24, 3.0)]
    return partial(Backtest, site_from(AMSTERDAM + TARIFF + battery(wear_per_kwh=0.1)), recording(load_kw))


def test_months_are_billed_by_hand_and_shown(prepare, tmp_path):
    watcher = Watcher(prepare("self"))
    outcomes = runs.run_all(watcher.test, watcher.note, prepare, ["none"])
    assert watcher.test.calendar.minute(JUNE_2026_S) == 0
    # July pays only for raising the year's peak from 1 kW to 3.
    assert list(outcomes["none"].monthly_cost.values()) == pytest.approx([180 + 30 + 10, 36 + 2 + 20])
    assert list(outcomes["self"].monthly_cost.values()) == pytest.approx([220 - 4.75 * (0.25 - 0.1), 58])
    backtest_report(outcomes | {"oracle": outcomes["self"]}, watcher).write(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    assert "<td>Jun 2026</td><td>219.29</td><td>220.00</td>" in report
    assert "fill: var(--soft)" in report and "--accent:" in report


def prepared_only_in(process, prepare, policy):
    if os.getpid() != process:
        os._exit(1)
    return prepare(policy)


@pytest.mark.parametrize("dies", [False, True])
def test_a_helper_gives_the_same_bill_or_is_done_without(prepare, dies):
    helper = runs._Helper(partial(prepared_only_in, os.getpid(), prepare) if dies else prepare, ["none"])
    found = helper.outcomes(1000)
    assert {policy: run.summary["cost"] for policy, run in found.items()} == ({} if dies else {"none": 278})


def test_a_log_gets_whole_lines_with_the_time_left(capsys, monkeypatch):
    assert list(page.progress(range(3), "quick")) == [0, 1, 2]
    assert capsys.readouterr().err == ""
    now_s = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now_s[0])
    with page.progress(None, "auto", 100) as bar:
        for _ in range(25):
            now_s[0] += 1
            bar.update()
    expected = "auto: 10% after 00:10, about 01:30 left\nauto: 20% after 00:20, about 01:20 left\n"
    assert capsys.readouterr() == ("", expected)
