"""What the page, a price feed and Home Assistant add to a running controller, while all three are in use."""

import contextlib
import json
import re
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from sim.bench._process import BUSY_HOME, Launched, forced, memory_mib, served, wait_until
from sim.fleet.broker import LocalBroker

_WATCH_S = 20.0
_POLL_S = 2.0  # as the page does
_TOKEN = "a-token-for-the-benchmark"


class _Market(BaseHTTPRequestHandler):
    """Energy-Charts, with the prices of the home's own tariff, so that the plans are alike with and without it."""

    def do_GET(self) -> None:
        first_s = int(time.time()) // 900 * 900 - 86400
        starts_s = list(range(first_s, first_s + 3 * 86400, 900))
        self.send_response(200)
        self.end_headers()
        prices = {"unix_seconds": starts_s, "price": [-100.0] * len(starts_s), "unit": "EUR / MWh"}
        self.wfile.write(json.dumps(prices).encode())

    def log_message(self, *_: object) -> None:
        pass


@contextlib.contextmanager
def _market() -> Iterator[str]:
    with HTTPServer(("127.0.0.1", 0), _Market) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def _browse(url: str, *paths: str) -> bytes:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.addheaders = [("Authorization", f"Bearer {_TOKEN}")]
    answer = b""
    for path in paths:
        with opener.open(url + path, timeout=60) as response:
            answer = response.read()
    return answer


def _watch(tables: str) -> tuple[float, float]:
    """The peak memory, and the share of a core, once a plan is followed."""
    with tempfile.TemporaryDirectory() as folder:
        site_file = Path(folder, "site.toml")
        text = BUSY_HOME.format(control="", watchdog_s=60) + tables
        with served(site_file, text, step_s=1.0) as home, Launched(site_file) as controller:
            wait_until(lambda: forced(home, "inverter") and home.plant.power_kw("battery") > 4.5, "a plan")
            page = re.search(r"the page is at (\S+)", controller.log.read_text())
            if page:
                wait_until(lambda: json.loads(_browse(page[1], "/api/status", "/health"))["ok"], "every part to work")
                _browse(page[1], "/", "/api/plan", "/metrics")
            began_s, began_cpu_s = time.monotonic(), controller.cpu_s()
            while time.monotonic() - began_s < _WATCH_S:
                time.sleep(_POLL_S)
                if page:
                    _browse(page[1], "/api/status")
            cpu_percent = 100 * (controller.cpu_s() - began_cpu_s) / (time.monotonic() - began_s)
            return memory_mib(controller.process.pid, "VmHWM"), cpu_percent


def measure(data: Path | None) -> dict[str, float | int | str]:
    with LocalBroker() as broker, _market() as market_url:
        tables = {
            "page": f'[web]\nport = 0\ntoken = "{_TOKEN}"\n',
            "feed": f'[[feed]]\nsource = "energy-charts"\narea = "NL"\nurl = "{market_url}"\n',
            "home_assistant": f"[mqtt]\nport = {broker.port}\n[home_assistant]\n",
        }
        bare_mib, bare_percent = _watch("")
        figures: dict[str, float | int | str] = {"bare_peak_rss_mib": bare_mib, "bare_cpu_percent": bare_percent}
        for name, text in (tables | {"all": "".join(tables.values())}).items():
            mib, percent = _watch(text)
            figures |= {f"{name}_added_rss_mib": mib - bare_mib, f"{name}_added_cpu_percent": percent - bare_percent}
        return figures
