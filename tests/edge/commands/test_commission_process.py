"""`gridling commission` as a process, against emulators on real sockets."""

import io
import json
import signal
import subprocess
import sys

from edge.runtime.keeper import store_path
from edge.runtime.lock import only_instance
from edge.site import load_site
from sim.bench._process import BUSY_HOME, forced, served, wait_until

SITE = BUSY_HOME.format(control="", watchdog_s=600)


def test_it_needs_consent_and_the_site_to_itself(tmp_path, gridling, monkeypatch):
    site_file = tmp_path / "site.toml"
    with served(site_file, SITE) as home:
        monkeypatch.setattr(sys, "stdin", io.StringIO("no\n"))
        refused = gridling("commission", site_file)
        assert refused.code == 2 and "consent" in refused.err
        with only_instance(site_file, store_path(load_site(site_file))):
            refused = gridling("commission", site_file, "--yes")
        assert refused.code == 1 and "already running" in refused.err
        assert "inverter" in gridling("commission", site_file, "--yes", "--only", "invertr").err
        assert gridling("commission", site_file, "--yes", "--record", site_file).code == 2
        assert not any(emulator.writes for emulator in home.rig.emulators.values())


def test_a_signal_releases_the_battery_and_leaves_a_record(tmp_path, gridling):
    site_file = tmp_path / "site.toml"
    command = [sys.executable, "-m", "edge", "commission", site_file, "--yes", "--json"]
    with served(site_file, SITE) as home, subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            wait_until(lambda: forced(home, "inverter"), "the first order")
            assert "already running" in gridling("run", site_file).err
        finally:
            process.send_signal(signal.SIGHUP)
        document = json.load(process.stdout)
        assert process.wait(120) == 130
        wait_until(lambda: not forced(home, "inverter"), "the release")
    assert document["stopped"] and not document["unreleased"]
    assert gridling("commission", "--replay", document["record"]).code == 0
