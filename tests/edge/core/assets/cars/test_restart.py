"""A restart in the middle of a visit."""

import pytest

from edge.runtime.planning import Planning
from sim.live.scenario import Scenario

SITE = """
[tariff]
buy = [{ from = "23:00", to = "07:00", price = 0.16 }, { price = 0.32 }]
[[ev]]
charge_kw = 11
ready_by = "07:00"
[[device]]
name = "meter"
profile = "sdm630"
host = "127.0.0.1"
[[device]]
name = "charger"
profile = "alfen-eve"
host = "127.0.0.2"
"""


@pytest.mark.parametrize("unheard_s", [2, 45])
def test_a_plan_made_before_the_charger_was_heard_does_not_start_a_waiting_car(unheard_s, monkeypatch):
    collect = Planning._collect  # a real planner has a thread of its own, and answers some ticks later
    monkeypatch.setattr(Planning, "_collect", lambda self, now_s: int(now_s) % 5 or collect(self, now_s))
    with Scenario(SITE, at="18:00") as home:
        home.plug_in()
        home.run(60)
        home.restart(down_s=1, crash=False)
        home.fail("charger", for_s=unheard_s)
        home.run(unheard_s + 60)
        assert home.demand("charger") == {"ev_current_a": 0}
        assert home.asset("car")["reason"] == "car waits until 23:00"
