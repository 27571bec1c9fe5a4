import json
import queue

import pytest

from drivers.mqtt.link import Link
from edge.services.restoration import Responder
from edge.site.restoration import Restoration
from sim.backtest.rows import Backtest
from sim.fleet.broker import LocalBroker
from tests.drivers.feeds.waiting import until
from tests.sim.studies.restore.homes import BATTERY, START_S, recording

FEEDER, HOME = "gridling/restoration/north", "gridling/restoration/north/home/no_201"
CAP = {"v": 1, "id": "c", "sent_s": START_S, "start_s": START_S, "step_s": 3600, "kw": [3, 0]}
ASK = {"v": 1, "id": "a", "sent_s": START_S, "hours": 2}


class Rig:
    """A controller on the plant with a clock that the test sets, and an operator on a real broker."""

    read_only = False

    def __init__(self, site, operator):
        self.site, self.operator, self.time_s = site, operator, START_S
        self.test = Backtest(site, recording([3]), "auto", START_S)
        self.test.planner.learn(self.test.observe(self.test.rows.start))
        self.answers = queue.Queue()
        for topic in ("envelope", "receipt"):
            operator.subscribe(f"{HOME}/{topic}", lambda _, payload, __: self.answers.put(json.loads(payload)), 1)
        self.responder = Responder(self, Restoration(feeder="north", lowest_cap_kw=0.5, longest_hours=12))

    def now_s(self):
        return self.time_s

    def call(self, work):
        return work(self.test.controller)

    def think(self, work):
        return work(self.test.planner)

    def send(self, topic, message):
        self.operator.publish(topic, json.dumps(message), 1)
        return self.answers.get(timeout=60)

    def count(self, name):
        return self.responder.health()["north"][name]

    def cap(self):
        cap = self.test.controller.caps.get("operator")
        return cap and (cap.import_kw, cap.until_s)


@pytest.fixture(scope="module")
def broker():
    with LocalBroker() as running:
        yield running


@pytest.fixture
def rig(broker, site_from):
    site = site_from(f'[site]\nname = "no 1"\n[mqtt]\nport = {broker.port}\n{BATTERY}')
    with Link(broker.host, broker.port, "operator") as operator:
        until(lambda: operator.connected)
        made = Rig(site, operator)
        # Every test begins with a retained cap. Its being dropped also shows that the home is listening.
        operator.publish(f"{HOME}/cap", json.dumps(CAP), 1, retain=True)
        echoes = []
        operator.subscribe(f"{HOME}/cap", lambda *message: echoes.append(message), 1)
        until(lambda: echoes)
        made.responder.start()
        until(lambda: made.count("dropped") == 1)
        yield made
        made.responder.stop()


def test_it_tells_its_envelope_and_ignores_a_retained_cap(rig):
    answer = rig.send(f"{FEEDER}/ask", ASK)
    assert (answer["v"], answer["id"], answer["edges_s"]) == (1, "a", [START_S, START_S + 3600, START_S + 7200])
    assert answer["least_kw"] == pytest.approx([1, 1], abs=0.1)
    assert answer["most_kw"] == pytest.approx([3, 3], abs=0.1)
    assert rig.cap() is None


def test_caps_follow_the_clock_reach_the_planner_and_can_be_cancelled(rig):
    assert rig.send(f"{HOME}/cap", CAP) == {"v": 1, "id": "c", "kw": [3, 0.5], "until_s": START_S + 7200}
    assert rig.cap() == (3, START_S + 7200)
    rig.responder.amend(request := rig.test.controller.request())
    plan = rig.test.planner.plan(request)
    assert plan.grid_kw[1] <= 0.52
    rig.time_s += 3600
    until(lambda: rig.cap() == (0.5, START_S + 7200))
    assert rig.send(f"{HOME}/cap", {"v": 1, "id": "end", "sent_s": rig.time_s, "kw": []})["kw"] == []
    assert rig.cap() is None
    assert "sent later" in rig.send(f"{HOME}/cap", CAP | {"sent_s": rig.time_s - 5})["error"]


def test_bad_messages_change_nothing(rig):
    for change, cause in [
        ({"kw": [float("nan")]}, "each kw must be"),
        ({"kw": [-1]}, "each kw must be"),
        ({"kw": 3}, "kw must be a list"),
        ({"kw": [1] * 13}, "within the next 12 hours"),
        ({"start_s": START_S - 7200}, "within the next 12 hours"),
        ({"step_s": 0}, "step_s must be"),
        ({"sent_s": START_S - 301}, "from this home's clock"),
    ]:
        assert cause in rig.send(f"{HOME}/cap", CAP | change)["error"]
    assert "hours must be" in rig.send(f"{FEEDER}/ask", ASK | {"hours": 1e9})["error"]
    junk = [b"\xff", b"[" * 8000, b"[]", json.dumps(CAP | {"v": 2}), json.dumps(CAP | {"pad": "x" * 9000})]
    for payload in junk:
        rig.operator.publish(f"{HOME}/cap", payload, 1)
    until(lambda: rig.count("dropped") == 1 + len(junk))
    rig.read_only = True
    assert "read-only" in rig.send(f"{HOME}/cap", CAP)["error"]
    assert rig.cap() is None and rig.count("caps") == 0
