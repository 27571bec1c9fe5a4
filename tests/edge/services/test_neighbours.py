"""The community's service when it fails, and beside a restoration."""

import dataclasses
import json
import socket

import pytest

from drivers.errors import InputError
from edge.services.neighbours import Neighbours
from edge.services.restoration import Responder
from edge.site.broker import Broker
from edge.site.community import Community
from edge.site.restoration import Restoration
from sim.live import simulation
from sim.live.scenario import Scenario
from sim.live.street import Neighbourhood
from tests.sim.live.homes import battery, car
from tests.sim.live.test_street import LANE, PLAIN, STORING

SAFE_KW = 8.0 / 3


def fail(*_):
    raise RuntimeError("broken")


def running_with(home, **tables):
    """Starts its services as `gridling run` does."""
    home.begin()
    home.runtime.site = dataclasses.replace(home.site, **{"community": LANE, "web": None} | tables)
    home.runtime.start_services()


@pytest.mark.parametrize("cause", ["password", "start"])
def test_a_service_that_cannot_start_leaves_the_home_within_its_safe_share(monkeypatch, tmp_path, cause):
    if cause == "start":
        monkeypatch.setattr(Neighbours, "start", fail)
    site = STORING + car("now", phases=1, charge_kw=3.7)
    with socket.create_server(("127.0.0.1", 0)) as deaf, Scenario(site, at="03:30") as home:
        home.plug_in()
        running_with(home, mqtt=Broker(port=deaf.getsockname()[1], username="me", password_file=tmp_path / "mislaid"))
        truth = home.run(60)
        assert truth.longest_s(truth.grid_kw > SAFE_KW + 0.2) < 10 and truth.grid_kw[-10:].mean() > 2
        assert any(name.startswith("community/") for name in home.troubles())


def test_a_home_that_could_not_keep_a_share_does_not_run():
    with Scenario(PLAIN + battery()) as home, pytest.raises(InputError, match="common meter"):
        running_with(home, community=dataclasses.replace(LANE, connection=True))


def test_a_share_lapses_to_the_safe_one_though_the_service_has_stopped(monkeypatch):
    with Neighbourhood(LANE, [STORING, PLAIN, PLAIN], at="03:29") as lane:
        assert lane.run(50).kw["home-1/battery"][-1] > 4
        monkeypatch.setattr(Neighbours, "attend", lambda _: False)
        home = lane.homes[0]
        home.clock.time_s += 1800
        assert home.runtime.controller.caps["community"].import_kw == pytest.approx(SAFE_KW, abs=0.002)


def test_a_member_answers_a_restoration_and_its_neighbour_takes_up_what_the_cap_frees(monkeypatch):
    table = Community(name="lane", import_limit_kw=6.0, homes=2)
    with Neighbourhood(table, load_kw=0.5, at="03:30") as lane:
        monkeypatch.setitem(simulation._NO_SERVICES, "restoration", Restoration(feeder="north"))
        monkeypatch.setattr("edge.services.restoration.open_link", lambda *_: lane.broker.link())
        responders, answers, operator = [], [], lane.broker.link()
        monkeypatch.setattr(Responder, "_serve", lambda responder: responders.append(responder))
        operator.subscribe(
            "gridling/restoration/north/home/home-1/+", lambda _, text, __: answers.append(json.loads(text))
        )
        lane.add(STORING), lane.add(STORING)
        lane.run(60)
        assert lane.truths[0].grid_kw[-10:].mean() == pytest.approx(3, abs=0.3)

        now_s = int(lane.homes[0].clock.time_s)
        caps = {"v": 1, "id": "c", "sent_s": now_s, "start_s": now_s, "step_s": 900, "kw": [1.0, 0.6]}
        operator.publish("gridling/restoration/north/ask", json.dumps({"v": 1, "id": "a", "sent_s": now_s, "hours": 1}))
        operator.publish("gridling/restoration/north/home/home-1/cap", json.dumps(caps))
        next(responder for responder in responders if responder.host is lane.homes[0].runtime)._attend()
        feeder = lane.run(60)

        receipt, envelope = answers[-2:]
        assert receipt["until_s"] == now_s + 1800 and max(envelope["least_kw"]) <= max(envelope["most_kw"])
        assert [truth.grid_kw[-10:].mean() for truth in lane.truths] == pytest.approx([1.0, 5.0], abs=0.2)
        assert feeder.longest_s(feeder.grid_kw > 6.3) < 10 and not lane.homes[0].troubles()
        assert lane.homes[0].runtime.controller.plan.grid_kw[1] < 0.65
