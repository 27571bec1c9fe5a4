"""Homes on the first release and homes on this one, in one street."""

import contextlib
import json
import os
import subprocess
import sys
import types

import pytest

from edge.site.community import Community
from sim.fleet.generated import generated_member
from sim.fleet.street import Street
from sim.fleet.transport import Memory
from tests.conftest import ROOT

RELEASE = "6531979"
LIMIT_KW, HOMES, AFTERNOON = 3.0, 4, range(14, 18)

# Runs on the release's own code, and evaluates each line that it is sent.
RELEASED_HOME = f"""
import sys
from edge.site.community import Community
from sim.fleet.generated import generated_member
from sim.fleet.street import Home
import edge.peers

table = Community(name="street", import_limit_kw={LIMIT_KW}, homes={HOMES})
home = Home(table, generated_member(int(sys.argv[1]), 2, 60, 12), "oracle", None)
peer, member = home.peer, home.peer.member
for line in sys.stdin:
    print(repr(eval(line)), flush=True)
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    try:
        command = ["git", "archive", RELEASE, "edge", "sim", "solvers", "drivers"]
        archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this needs the project's git history")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    return folder


class ReleasedHome:
    """Stands in a `Street` for a home in another process."""

    skew_ms = 0

    def __init__(self, name, process):
        self.name, self._process = name, process
        self.test = types.SimpleNamespace(observe=lambda row: self.ask(f"globals().update(row={row})"))
        self.peer = types.SimpleNamespace(
            step=lambda now_ms: self.ask(f"peer.step({now_ms})"),
            receive=lambda *message: self.ask(f"peer.receive(*{message!r})"),
            open_session=lambda now_ms: self.ask(f"peer.open_session({now_ms})"),
            member=types.SimpleNamespace(settled=lambda: self.ask("member.settled()")),
        )

    def ask(self, expression):
        print(expression, file=self._process.stdin, flush=True)
        return eval(self._process.stdout.readline())

    def plan(self, _request):
        self.ask("home.plan(home.test.observe(row))")

    def act(self, row):
        self.ask(f"home.act({row})")


def new_street():
    members = [generated_member(number, 2, 60, 12) for number in range(HOMES)]
    return Street(Community(name="street", import_limit_kw=LIMIT_KW), members, "oracle")


@pytest.mark.parametrize("collector", [0, 3], ids=["a new home collects", "a released home collects"])
def test_a_released_home_and_new_ones_agree_as_new_ones_alone_do(release, collector):
    mixed, alike = new_street(), new_street()
    command, environment = [sys.executable, "-c", RELEASED_HOME, "3"], os.environ | {"PYTHONPATH": str(release)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=release, env=environment, **pipes) as process, contextlib.ExitStack() as ending:
        ending.callback(process.kill)
        old = mixed.homes[3] = ReleasedHome("home-4", process)
        for row in AFTERNOON:
            now_ms = alike.homes[0].test.time_s(row) * 1000
            alike.take(row, Memory(alike.names))
            for home in mixed.homes:
                home.plan(home.test.observe(row))
            mixed.homes[collector].peer.open_session(now_ms)
            mixed.bargain(now_ms, Memory(mixed.names))
            for home in mixed.homes:
                home.act(row)
            new = mixed.homes[:3]
            assert all(home.peer.member.settled() for home in mixed.homes)
            assert {old.ask("peer.following[2]"), *(home.peer.following[2] for home in new)} == {mixed.names[collector]}
            held_w = old.ask("member.holding.watts[0]") + sum(home.peer.member.holding.watts[0] for home in new)
            flow_kw = old.ask("float(home.test.plant.grid_kw)") + sum(home.test.plant.grid_kw for home in new)
            assert held_w == LIMIT_KW * 1000 and flow_kw < LIMIT_KW + 0.005
            assert flow_kw == pytest.approx(alike.feeder_kw()[-1], abs=0.2)
        dropped = [old.ask("peer.dropped"), *(home.peer.dropped for home in new)]
    assert alike.feeder_kw().max() > LIMIT_KW - 0.02
    assert {reason for counts in dropped for reason, count in counts.items() if count} <= {"late", "repeated"}


def test_a_session_in_the_first_releases_words_is_understood():
    """It needs no history: these are all the fields that version 1 began with."""
    street = new_street()
    home, time_s = street.homes[0], street.homes[0].test.time_s(14)
    home.plan(home.test.observe(14))
    envelope = {"v": 1, "time": time_s, "slot": time_s // 3600, "attempt": 0, "round": 1, "size": 4}

    def tell(**fields):
        home.peer.receive(time_s * 1000, "old", json.dumps(envelope | {"terms": [3600, 3000, -1, 0]} | fields).encode())
        return [json.loads(payload) for _, payload in home.peer.step(time_s * 1000)]

    prices = {"steps": [1, 1, 2], "price": [0] * 3, "shift": [0] * 3, "rho": 500_000}
    [offer] = tell(kind="call", connection=0, islanded=0, peaks=[], **prices)
    assert offer["terms"] == [3600, 3000, -1, 0] and offer["held"] == [750, 0] * 3 and len(offer["flow"]) == 3
    [keep] = tell(kind="share", aim=900, held=[900, 0, 600, 0, 750, 0])
    assert keep["held"] == [750, 0, 600, 0, 750, 0]
    assert not tell(kind="grant", held=[900, 0, 600, 0, 750, 0]) and home.peer.member.cap(time_s).import_kw == 0.9


def test_the_first_releases_saved_share_is_read():
    peer = new_street().homes[0].peer
    peer.restore({"v": 1, "community": "street", "slot_s": 7200, "held": [5, 0, 6, 0, 7, 0], "size": 9, "peaks": []})
    assert [peer.member.cap(3600 * hour).import_kw for hour in (2, 3, 4)] == [0.005, 0.006, 0.007]
