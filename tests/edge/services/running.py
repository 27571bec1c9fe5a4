"""A real controller with its loop and services, on emulated devices, in this process."""

import contextlib
import http.client
import json
import sys
import threading
import time
from urllib.parse import urlsplit

from edge.runtime.host import Runtime
from edge.runtime.loop import Loop
from sim.emulators import start_emulators
from sim.emulators.serve import EmulatedSite, generated_plant

PATIENCE_S = 90
ODD_NAME = '<img src=x onerror="alert(1)">/+#\\ {{é}}'

BASE = """
[site]
name = "home"
timezone = "Europe/Amsterdam"
currency = "EUR"
[control]
tick_seconds = 0.1
state_dir = "state"
policy = "mpc"
solver_seconds = 60
stale_seconds = 600
[tariff]
buy = [{ from = "16:00", to = "21:00", price = 0.54 }, { price = 0.22 }]
sell = 0.05
"""
BATTERY = """
[pv]
peak_kw = 6
[[battery]]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
max_soc = 0.95
[[device]]
name = "inverter"
profile = "sunspec"
host = "127.0.0.1"
"""


def charger(name, number=1, extra=""):
    return f"""
[[ev]]
name = '{name}'
charge_kw = 11
{extra}
[[device]]
name = "charger {number}"
profile = "alfen-eve"
host = "127.0.0.1"
port = {1000 + number}
binds = '{name}'
"""


HOME = BASE + BATTERY + charger(ODD_NAME, extra="capacity_kwh = 60")
WEB = "[web]\nport = 0\n"


def eventually(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.02)
    return found


class Running:
    def __init__(self, site, read_only=False):
        self._stack, self._stopping = contextlib.ExitStack(), threading.Event()
        self._stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        rig = self._stack.enter_context(start_emulators(site.device, anywhere=True))
        self.home = EmulatedSite(site, generated_plant(site, int(time.time()), 2), rig)
        self._advance()
        self.runtime = Runtime(self.home.site, read_only)
        loop = Loop(self.runtime)
        for work, stop in ((self._live, self._stopping.set), (loop.run, loop.stop)):
            thread = threading.Thread(target=work, daemon=True)
            thread.start()
            self._stack.callback(thread.join)
            self._stack.callback(stop)

    def _advance(self):
        self.home.advance(int(time.time()), 0.1, time.monotonic())

    def _live(self):
        while not self._stopping.wait(0.1):
            self._advance()

    @property
    def url(self):
        return eventually(lambda: self.runtime.health().get("web"))["page"]["detail"]

    @property
    def address(self):
        return "127.0.0.1", urlsplit(self.url).port

    def request(self, path, method="GET", body=None, **headers):
        connection = http.client.HTTPConnection(*self.address, timeout=PATIENCE_S)
        with contextlib.closing(connection):
            connection.request(method, path, body, {name.replace("_", "-"): value for name, value in headers.items()})
            response = connection.getresponse()
            response.text = response.read().decode()
        return response

    def get(self, path="/api/status"):
        return json.loads(self.request(path).text)

    def post(self, command, **headers):
        return self.request("/api/command", "POST", json.dumps(command), Content_Type="application/json", **headers)

    def planned(self):
        def ready():
            status = self.get()
            return status["state"] == "planned" and all(asset["reason"] for asset in status["assets"]) and status

        return eventually(ready)

    def asset(self, name):
        """Straight from the controller."""
        return self.runtime.call(lambda controller: next(a for a in controller.assets if a.name == name).status())

    @contextlib.contextmanager
    def held(self, worker):
        """Keeps one of the controller's threads busy."""
        entered, released = threading.Event(), threading.Event()
        worker.submit(lambda: (entered.set(), released.wait(PATIENCE_S)))
        assert entered.wait(PATIENCE_S)
        try:
            yield
        finally:
            released.set()

    def stop(self):
        self._stack.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
