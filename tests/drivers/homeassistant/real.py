"""The real Home Assistant, as the tests see it."""

import contextlib
import itertools
import json
import os
import select
import socket
import subprocess
import threading
from datetime import UTC, datetime
from pathlib import Path

import pytest

from drivers.homeassistant.connection import Connection, Server
from sim.bench._process import wait_until
from tests.conftest import ROOT

PYTHON = Path(os.environ.get("HOME_ASSISTANT_PYTHON", ROOT / ".home-assistant/bin/python"))
ISOLATED = ("unshare", "--map-root-user", "--net")


class Real:
    def __init__(self, folder, config):
        if not PYTHON.exists():
            pytest.skip("Home Assistant is not installed; `make home-assistant` does that")
        if subprocess.run(" ".join([*ISOLATED, "true"]), shell=True, capture_output=True).returncode:
            pytest.skip("Home Assistant runs only in a network namespace, and none can be made here")
        (folder / "config.json").write_text(json.dumps(config))
        with open(folder / "log", "w") as log:
            command = [*ISOLATED, PYTHON, "-I", Path(__file__).with_name("real_server.py")]
            self._process = subprocess.Popen(command, cwd=folder, stdin=-1, stdout=-1, stderr=log)
        assert self._process.stdout.readline() == b"ready\n", (folder / "log").read_text()
        self._folder, self._listener = os.open(folder, os.O_RDONLY), socket.create_server(("127.0.0.1", 0))
        threading.Thread(target=self._accept, daemon=True).start()
        self.url, self.token_file = f"http://127.0.0.1:{self._listener.getsockname()[1]}", folder / "token"
        self.table = f'[home_assistant]\nurl = "{self.url}"\ntoken_file = "{self.token_file}"\n'
        self.server = Server(self.url, self.token_file.read_text)
        self.connection = Connection(self.server, 90)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=self._listener.accept()[:1], daemon=True).start()

    def _relay(self, outer):
        with outer, socket.socket(socket.AF_UNIX) as inner, contextlib.suppress(OSError):
            inner.connect(f"/proc/self/fd/{self._folder}/socket")  # the full path may be too long for a socket
            while data := (ready := select.select([outer, inner], [], [])[0][0]).recv(65536):
                (inner if ready is outer else outer).sendall(data)

    def set(self, entity, state, unit=None, **attributes):
        attributes |= {"unit_of_measurement": unit} if unit else {}
        self.server.set_states({entity: {"state": state, "attributes": attributes}})

    def get(self, entity):
        return next((state for state in self.connection.ask("get_states") if state["entity_id"] == entity), None)

    def record(self, entity, unit, kind, start_s, values):
        column, values = ("mean", values) if kind == "mean" else ("sum", itertools.accumulate(values))
        starts = (datetime.fromtimestamp(start_s + 3600 * hour, UTC).isoformat() for hour in itertools.count())
        rows = [{"start": start, column: value} for value, start in zip(values, starts, strict=False)]
        metadata = {"has_mean": kind == "mean", "has_sum": kind != "mean", "name": None, "source": "recorder"}
        metadata |= {"statistic_id": entity, "unit_of_measurement": unit}
        self.connection.ask("recorder/import_statistics", metadata=metadata, stats=rows)
        asked = {"statistic_ids": [entity], "start_time": rows[-1]["start"], "period": "hour"}
        wait_until(lambda: self.connection.ask("recorder/statistics_during_period", **asked), "the recorder")

    def set_dashboard(self, *sources):
        self.connection.ask("energy/save_prefs", energy_sources=sources)

    def close(self):
        self.connection.close()
        self._listener.close()
        self._process.kill()
        self._process.communicate()
        os.close(self._folder)
