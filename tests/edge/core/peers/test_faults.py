"""Four controllers in separate processes, with emulated inverters and a real broker, through fault after fault."""

import json
import subprocess
import sys
import threading
import time
from itertools import pairwise

import pytest

from drivers.mqtt.link import Link
from edge.core.peers import messages
from sim.fleet.broker import LocalBroker
from tests.conftest import ROOT
from tests.drivers.feeds.waiting import until

LIMIT_KW, TICK_S, PATIENCE_S = 10.0, 0.5, 1.2
SAFE_KW = LIMIT_KW / 4
SITE = """
site.name = "{name}"
control = {{ slot_minutes = 60, horizon_hours = 8, tick_seconds = {tick_s} }}
tariff.buy = [{{ from = "00:00", to = "01:00", price = 0.1 }}, {{ price = 0.5 }}]
battery = [{{ capacity_kwh = 10, charge_kw = 5, discharge_kw = 5, initial_soc = 0.15 }}]
device = [{{ name = "inverter", profile = "sunspec", host = "127.0.0.1" }}]
mqtt.port = {port}
community = {{ name = "street", import_limit_kw = {limit_kw}, homes = 4, patience_seconds = {patience_s} }}
"""


class LiveHome:
    """Every battery wants 5 kW in the first hour of the day, which is when the test takes place."""

    def __init__(self, folder, name, port, load_kw, offset_s):
        path = folder / f"{name}.toml"
        path.write_text(SITE.format(name=name, port=port, tick_s=TICK_S, limit_kw=LIMIT_KW, patience_s=PATIENCE_S))
        command = [sys.executable, "-m", "tests.edge.core.peers.live_home", path, str(load_kw), str(offset_s)]
        self.name, self.ticks = name, []
        self.process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        with self.process.stdout as lines:
            for line in lines:
                self.ticks.append(json.loads(line))

    def status(self, key):
        return self.ticks[-1]["community"].get(key) if self.ticks else None

    def kill(self):
        self.process.kill()
        self.process.wait()


class LiveStreet:
    def __init__(self, folder, broker):
        self.folder, self.broker = folder, broker
        self.offset_s = 86400 - time.time() % 86400 + 60
        self.homes = [
            LiveHome(folder, f"home-{number}", broker.port, load_kw, self.offset_s + error_s)
            for number, (load_kw, error_s) in enumerate([(0.3, 0), (1.0, 0), (2.0, 0), (0.5, 600)])
        ]
        self.group = self.homes[:3]

    def await_session(self):
        """Until all of the group hold shares from one session that ends after this call."""
        before = [home.status("sessions") or 0 for home in self.group]

        def agreed():
            collectors = {home.status("collector") for home in self.group}
            fresh = all((home.status("sessions") or 0) > count for home, count in zip(self.group, before, strict=True))
            return fresh and len(collectors) == 1 and collectors <= {home.name for home in self.group}

        until(agreed, 120)

    def message(self, kind, **fields):
        now_s = int(time.time() + self.offset_s)
        envelope = {"v": 1, "time": now_s, "slot": now_s // 3600, "attempt": 0, "round": 0, "size": 4}
        return json.dumps({**envelope, "terms": [3600, 10000, -1, 0], "kind": kind, **fields})

    def assert_limit_held(self):
        """The guards' limits at every moment since all had one, and the power itself once it has settled."""
        until(lambda: LIMIT_KW - 0.3 < sum(home.ticks[-1]["grid_kw"] for home in self.homes) < LIMIT_KW + 0.1, 120)
        ticks = [
            (t["at_s"], home.name, t["allowed_kw"]) for home in self.homes for t in home.ticks if t["allowed_kw"] < 17
        ]
        allowed_kw = {}
        for _, name, kw in sorted(ticks):
            allowed_kw[name] = kw
            assert sum(allowed_kw.values()) <= LIMIT_KW + 1e-6

    def assert_no_tick_missed(self):
        """Unless the machine held up the whole process, as its plant's thread would show."""
        for home in self.homes:
            assert home.ticks[-1]["failed_ticks"] == 0
            for before, after in pairwise(home.ticks[4:]):
                assert after["at_s"] - before["at_s"] < 2 * TICK_S or after["stall_s"] > TICK_S / 2


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with LocalBroker() as broker:
        street = LiveStreet(tmp_path_factory.mktemp("street"), broker)
        try:
            street.await_session()
            yield street
        finally:
            for home in street.homes:
                home.kill()


def test_the_limit_holds_and_no_tick_is_missed_through_every_fault(running):
    street, stray = running, running.homes[3]

    # A wrong clock: that home is left out, within its safe share.
    until(lambda: stray.status("dropped_clock") and stray.status("sessions"))
    street.assert_limit_held()
    assert stray.ticks[-1]["allowed_kw"] == SAFE_KW and "clocks" in stray.status("detail")
    assert {home.ticks[-1]["allowed_kw"] for home in street.group} != {SAFE_KW}

    # Nonsense, to everyone and to each.
    nonsense = [
        b"\xff\x00",
        b"x" * 100_000,
        street.message("offer", flow=[float("nan")]),
        street.message("grant", held=[10**12] * 6),
        street.message("grant", held=[10**6] * 6),
    ]
    with Link(street.broker.host, street.broker.port, "rogue") as rogue:
        until(lambda: rogue.connected)
        for payload in nonsense:
            for recipient in [None, *(home.name for home in street.group)]:
                rogue.publish(messages.topic("street", "rogue", recipient), payload)
        for reason in ("malformed", "oversized", "absurd", "late"):
            until(lambda reason=reason: all(home.status(f"dropped_{reason}") for home in street.group))
    street.assert_limit_held()

    # The broker restarts, and from here on a fifth of all messages are lost.
    (street.folder / "lossy").touch()
    street.broker.stop()
    until(lambda: not any(home.status("ok") for home in street.homes))
    street.broker.start()
    until(lambda: all(home.status("ok") for home in street.group))
    street.assert_limit_held()

    # The collector is killed. Its last flow and share stay in the sums.
    [collector] = until(lambda: [home for home in street.group if home.status("collector") == home.name][-1:])
    collector.kill()
    street.group.remove(collector)
    street.await_session()
    street.assert_limit_held()
    street.assert_no_tick_missed()
