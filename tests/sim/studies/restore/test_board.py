import pytest

from edge.core.plan.envelope import envelope, present_state
from sim.backtest.rows import Backtest
from sim.micropython import build_firmware, with_ulab
from sim.micropython.backtest import BoardBacktest
from tests.firmware.conftest import skipping_if_missing
from tests.sim.studies.restore.homes import BATTERY, recording


def test_micropython_finds_the_same_envelope(site_from, tmp_path):
    site, history = (
        site_from("[control]\nslot_minutes = 60\nhorizon_hours = 12\n" + BATTERY),
        recording([2, 4, 3], noise=0.3),
    )
    now_s = history.start_s + 3 * 86400
    here = Backtest(site, history, "auto", now_s)
    here.observe(here.rows.start)
    expected = envelope(here.planner, present_state(here.controller, now_s), now_s + 4 * 3600, 0.2)
    with skipping_if_missing(), with_ulab(build_firmware(tmp_path)) as board:
        there = BoardBacktest(board, site, history, "auto", now_s)
        there.observe(there.rows.start)
        board.run("from edge.core.plan.envelope import envelope, present_state", now_s=now_s)
        board.run("found = envelope(planner, present_state(controller, now_s), now_s + 4 * 3600, 0.2)")
        assert board.value("found.least_kw.tolist()") == pytest.approx(expected.least_kw, abs=0.15)
        assert board.value("found.most_kw.tolist()") == pytest.approx(expected.most_kw, abs=0.15)
