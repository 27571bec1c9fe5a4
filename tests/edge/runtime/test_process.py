"""The real command, with its threads, against emulators on loopback."""

import signal
import socket
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from drivers.errors import RunError
from edge import services
from edge.runtime import host
from edge.runtime.loop import Loop
from edge.site import load_site
from sim.bench._process import BUSY_HOME, Launched, forced, served, wait_until
from sim.bench.kills import kill_repeatedly
from tests.conftest import ROOT

HOME = BUSY_HOME.format(control="tick_seconds = 0.1\nhorizon_hours = 8", watchdog_s=600)


def test_it_controls_tells_systemd_refuses_a_twin_and_hands_back_on_sigterm(tmp_path, gridling):
    site_file = tmp_path / "site.toml"
    with served(site_file, HOME) as home, Launched(site_file, watchdog_s=0.4) as controller:
        for notice in ("READY=1", "WATCHDOG=1", "WATCHDOG=1"):
            controller.await_notice(notice)
        wait_until(lambda: home.plant.power_kw("battery") > 1 and forced(home, "inverter"), "the battery to charge")
        (tmp_path / "copy.toml").write_text(site_file.read_text())
        for twin in (site_file, tmp_path / "copy.toml"):
            outcome = gridling("run", twin)
            assert outcome.code == 1 and "already running" in outcome.err
        controller.process.send_signal(signal.SIGTERM)
        assert controller.process.wait(120) == 0
        wait_until(lambda: not forced(home, "inverter"), "the release")
    assert "Traceback" not in controller.log.read_text()


def test_kill_9_leaves_the_store_whole_and_the_devices_free(tmp_path):
    counts = kill_repeatedly(tmp_path, 2)
    assert counts["stores_whole"] == counts["devices_returned"] == 2


def test_serve_answers_an_unmodified_client(tmp_path, gridling):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    site_file = tmp_path / "home.toml"
    site_file.write_text((ROOT / "examples/home.toml").read_text().replace("5020", f"{port}\ntimeout_seconds = 30"))
    with subprocess.Popen([sys.executable, "-m", "sim", "serve", site_file], cwd=ROOT, stdout=subprocess.PIPE) as serve:
        try:
            assert f"127.0.0.1:{port}" in serve.stdout.readline().decode()
            assert gridling("read", site_file, "--json").json["inverter"]["soc"] == pytest.approx(0.5, abs=0.03)
        finally:
            serve.terminate()
        assert serve.wait(120) == 0


def test_a_site_without_devices_is_refused(tmp_path, gridling, gridling_sim):
    (tmp_path / "site.toml").write_text("")
    for outcome in (gridling("run", tmp_path / "site.toml"), gridling_sim("serve", tmp_path / "site.toml")):
        assert outcome.code == 2 and "no [[device]]" in outcome.err


def test_modules_that_were_put_off_still_work():
    script = """
import sys
from edge.runtime.footprint import slim_down
slim_down()
import scipy.sparse, numpy, urllib.request
assert "numpy.ma.core" not in sys.modules and "http.client" not in sys.modules
from serial.serialutil import SerialException
from numpy.testing import assert_equal
assert_equal(numpy.ma.masked_less([1, 2], 2).sum(), 2)
assert urllib.request.Request("http://127.0.0.1/").host == "127.0.0.1"
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0


@pytest.fixture
def running(tmp_path):
    """The emulated home, and a function that starts the loop on a thread of this process."""
    site_file, switch_s, started = tmp_path / "site.toml", sys.getswitchinterval(), []

    def start():
        runtime = host.Runtime(load_site(site_file))
        loop = Loop(runtime)
        started.append((loop, threading.Thread(target=loop.run)))
        started[0][1].start()
        wait_until(lambda: runtime.ticks, "the first tick")
        return runtime

    with served(site_file, HOME) as home:
        yield home, start
        for loop, thread in started:
            loop.stop()
            thread.join()
    sys.setswitchinterval(switch_s)


def test_neither_a_hung_device_nor_a_hung_planner_holds_up_the_rest(running):
    home, start = running
    runtime, free = start(), threading.Event()
    wait_until(lambda: runtime.planning.plans and forced(home, "inverter"), "a plan")
    runtime.planning.worker.submit(free.wait)
    runtime.equipment.stations[1].driver.read = lambda: free.wait() and {}
    ticks, reads = runtime.ticks, runtime.equipment.stations[0].reads
    try:
        wait_until(lambda: runtime.ticks > ticks + 5 and runtime.equipment.stations[0].reads > reads + 5, "ticks")
        runtime.call(lambda controller: controller.command(None, "paused", True, int(time.time())))
        wait_until(lambda: "battery_low_kw" not in home.rig.emulators["inverter"].demand(time.monotonic()), "the pause")
    finally:
        free.set()


def test_services_are_hosted_and_fail_alone(running, monkeypatch):
    class Counter(services.Service):
        plans = 0

        def planning(self):
            return self.plan

        def plan(self, planner, request):
            self.plans += 1
            return planner.plan(request)

        def health(self):
            return {"plans": {"ok": True, "detail": "", "count": self.plans}}

    monkeypatch.setitem(sys.modules, "counter", SimpleNamespace(service=lambda host: Counter()))
    monkeypatch.setitem(sys.modules, "broken", SimpleNamespace(service=lambda host: 1 / 0))
    monkeypatch.setattr(services, "_MODULES", {"grid": "broken", "pv": "counter", "web": "switched off"})
    runtime = running[1]()
    wait_until(lambda: runtime.planning.plans, "a plan")
    health = runtime.health()
    assert health["pv"]["plans"]["count"] and "web" not in health
    assert "did not start" in health["grid"]["grid"]["detail"]
    assert runtime.think(lambda planner: threading.current_thread().name) == "planner"
    with pytest.raises(ValueError, match="nothing is named"):
        runtime.call(lambda controller: controller.command("boat", "mode", "off", 0))

    free, done = threading.Event(), []
    runtime.between_ticks.submit(free.wait)
    with monkeypatch.context() as patch, pytest.raises(RunError, match="did not answer"):
        patch.setattr(host, "_CALL_PATIENCE_S", 0.05)
        try:
            runtime.call(done.append)
        finally:
            free.set()
    assert runtime.call(lambda controller: done) == [], "work that was given up is never done"
