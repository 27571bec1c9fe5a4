import numpy as np
import pytest

from drivers.files import Session
from sim.backtest.rows import Backtest
from sim.micropython import build_firmware, with_ulab
from sim.micropython.backtest import BoardBacktest
from tests.edge.core.assets.cars.harness import at, rows, site_of
from tests.firmware.conftest import STAND_INS, skipping_if_missing


def test_habits_and_shared_limits_do_on_ulab_what_they_do_on_numpy(tmp_path):
    text = (
        '[control]\nslot_minutes = 60\nhorizon_hours = 12\nsolver = "lite"\n[grid]\nimport_limit_kw = 8\nfuse_a = 35\n'
    )
    kinds = {"a": "continuous", "b": "on_off", "c": "block"}
    site = site_of(text + "".join(f'[[ev]]\nname = "{n}"\nkind = "{k}"\ncharge_kw = 7\n' for n, k in kinds.items()))
    history = rows(24 * 7 + 4, buy=np.resize(0.1 + 0.03 * abs(np.arange(-2, 22) - 12.0)[::-1], 24 * 7 + 4))
    sessions = [Session(name, at(24 * day + 21), at(24 * day + 31), 9) for day in range(7) for name in kinds]
    here = Backtest(site, history, "auto", at(24 * 6 + 21), sessions).run()
    with skipping_if_missing(), with_ulab(build_firmware(tmp_path), STAND_INS) as board:
        on_board = BoardBacktest(board, site, history, "auto", at(24 * 6 + 21), sessions).run().trace()
    assert all(car.stay.gambled for car in here.controller.assets)
    assert on_board["grid_kw"] == pytest.approx(here.trace()["grid_kw"], abs=0.02)
