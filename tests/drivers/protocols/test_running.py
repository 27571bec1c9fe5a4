"""Meters on real sockets, behind a real `gridling run`."""

import pytest

from sim.bench._process import Launched, served, wait_until
from sim.bench.protocols import FAST_HOME


@pytest.mark.parametrize("profile", ["c37118", "homewizard-p1"])
def test_feedback_holds_the_grid_flow_through_a_step_of_the_load(tmp_path, profile):
    text = FAST_HOME.replace("c37118", profile).replace("delay_seconds = 0.3", "delay_seconds = 2")
    with served(tmp_path / "site.toml", text) as home, Launched(tmp_path / "site.toml") as controller:
        for load_kw in (0.5, 3.5):
            home.plant.history.load_kw[:] = load_kw
            wait_until(lambda kw=1.5 - load_kw: abs(home.plant.power_kw("battery") - kw) < 0.1, "the battery")
    assert "Traceback" not in controller.log.read_text()
