from types import SimpleNamespace

import pytest

from edge.core.plan.handover import Plan
from edge.core.tick.estimate import Estimate
from edge.core.tick.limits import Limits
from edge.core.tick.readings import Readings
from edge.core.tick.state import Tick
from edge.services.status import reasons


def plan_with(words_by_name, planned_kw=0.0, curtailed_kw=0.0):
    plan = Plan.__new__(Plan)
    plan.curtailed_kw, plan.buy, plan.sell = [curtailed_kw], [0.2], [-0.1]
    plan.grid_kw, plan.floor_kw, plan.ceiling_kw = [0.0], [-10.0], [17.0]
    plan.schedules = {
        name: SimpleNamespace(kw=[planned_kw], reason=lambda *_, words=words: words)
        for name, words in words_by_name.items()
    }
    return plan


@pytest.mark.parametrize(
    ("kind", "planned_kw", "kw", "grid_kw", "expected"),
    [
        ("battery", -0.5, 1.2, 0.0, "storing spare solar"),
        ("battery", 0.5, -1.2, 0.0, "covering the house, which needs more than was forecast"),
        ("battery", 3.0, 3.0, 3.4, "as planned"),
        ("battery", -3.0, -3.0, -2.6, "as planned"),
        ("battery", 0.0, None, 0.0, "as planned"),
        ("ev", 1.0, 0.0, 0.0, "as planned, but not at this moment"),
        ("ev", 1.0, 4.1, 4.1, "as planned"),
    ],
)
def test_the_words_never_contradict_the_meter(kind, planned_kw, kw, grid_kw, expected):
    tick = Tick(Readings(0, {"grid_kw": grid_kw}, {}), 1.0, "auto", [], Estimate(False), Limits(17, 17))
    tick.plan = plan_with({"it": "as planned"}, planned_kw)
    assert reasons.of_asset({"name": "it", "kind": kind, "kw": kw, "plugged": True}, tick) == expected


def test_many_that_do_the_same_are_counted_and_curtailment_is_kept():
    words = {"battery": "battery full", "van": ""} | {f"bay {n}": f"bay {n} rests" for n in range(30)}
    assert reasons.of_slot(plan_with(words, curtailed_kw=2.0), 0, list(words)) == (
        "battery full; bay 0 rests, like 29 others; curtailing solar: exporting would cost money"
    )
