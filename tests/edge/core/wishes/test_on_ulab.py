import numpy as np
import pytest

from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S
from sim.micropython import build_firmware, with_ulab
from sim.micropython.backtest import BoardBacktest
from sim.plant import Plant
from tests.edge.core.homes import AMSTERDAM, battery, recording
from tests.edge.core.wishes.test_wishes import TANK, TARIFF
from tests.firmware.conftest import STAND_INS, skipping_if_missing

WISHES = {
    0: [None, "away", {"until": "2026-06-01T09:00"}],
    1: ["battery", "wish", {"kind": "discharge", "soc": 0.1, "kw": 1.5, "minutes": 180}],
    4: ["battery", "wish", {"kind": "charge", "soc": 0.9, "until": "07:00"}],
    7: ["battery", "wish", {"kind": "hold", "minutes": 60}],
    8: ["battery", "wish", {"kind": "discharge", "soc": 0.1, "kw": 1.2, "until": "14:00"}],
}


def test_wishes_and_learning_do_on_ulab_what_they_do_on_numpy(tmp_path):
    control = {"slot_minutes": 60, "horizon_hours": 6, "solver": "lite"}
    site, truth = (
        site_of(AMSTERDAM + TARIFF + battery(capacity_kwh=kwh, charge_kw=3) + TANK, control=control) for kwh in (7, 10)
    )
    history = recording(np.full(13, 0.5))

    def traced(run, command):
        def wish(row):
            if row + 1 in WISHES:
                command(*WISHES[row + 1], JUNE_2026_S + 3600 * (row + 1))

        run.plant = Plant(truth, history)
        wish(-1)
        return run.run(wish).trace()

    run = Backtest(site, history)
    here = traced(run, run.controller.command)
    with skipping_if_missing(), with_ulab(build_firmware(tmp_path), STAND_INS) as board:
        there = traced(BoardBacktest(board, site, history), lambda *it: board.run("controller.command(*it)", it=it))
        board.run("controller.restore(json.loads(json.dumps(controller.save())))")
        assert board.value("controller.learning.status('battery', None)")["capacity_kwh"]["used"] == pytest.approx(
            10, 0.01
        )
    assert there["grid_kw"] == pytest.approx(here["grid_kw"], abs=0.05)
