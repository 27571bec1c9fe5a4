"""Does what docs/first-day.md says, in its order, with emulators on loopback in place of the home's devices."""

import contextlib
import io
import re
import shlex
import sys
import threading
import types
from datetime import datetime, timedelta

import pytest

from edge.commands import commission
from sim.bench._process import Launched, wait_until
from sim.emulators import start_emulators
from sim.emulators.serve import EmulatedSite, VirtualClock, generated_plant
from sim.generated.synthetic import JUNE_2026_S, generated_home
from tests.manual.pages import DOCS, blocks

ADDRESSES = ("192.168.1.20", "192.168.1.21")
REAL_HOME = """
site.timezone = "Europe/Amsterdam"
pv.peak_kw = 6
battery = [{ capacity_kwh = 10, charge_kw = 5, discharge_kw = 5 }]
ev = [{ charge_kw = 11 }]
device = [
    { name = "inverter", profile = "sma-hybrid", host = "127.0.0.1", port = 1 },
    { name = "charger", profile = "keba", host = "127.0.0.1", port = 2 },
]
"""


class House:
    """On a June morning. Its clock moves only in `sleep`, so that minutes of commissioning take seconds."""

    def __init__(self, site, stack):
        self.clock = VirtualClock(JUNE_2026_S + 10 * 3600)
        self.rig = stack.enter_context(start_emulators(site.device, self.clock.steady_s, anywhere=True))
        self.home = EmulatedSite(site, generated_plant(site, self.clock.time_s, 1), self.rig)
        self.sleep(30)

    def sleep(self, seconds):
        for _ in range(max(round(seconds * 2), 1)):
            self.clock.time_s += 0.5
            self.home.advance(int(self.clock.time_s), 0.5, self.clock.time_s)

    @contextlib.contextmanager
    def in_real_time(self):
        stopping = threading.Event()

        def live():
            while not stopping.wait(0.5):
                self.sleep(0.5)

        thread = threading.Thread(target=live)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()

    def writes(self):
        return [emulator.writes for emulator in self.rig.emulators.values()]


def portal_export(days):
    home = generated_home(days, 3600)
    lines = ["Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh)"]
    for hour, (pv_kw, load_kw) in enumerate(zip(home.pv_kw, home.load_kw, strict=True)):
        flows_kw = (pv_kw, load_kw, max(pv_kw - load_kw, 0), max(load_kw - pv_kw, 0))
        moment = datetime(2023, 6, 13) + timedelta(hours=hour)
        lines.append(",".join([f"{moment:%m/%d/%Y %H:%M}", *(f"{kw * 1000:.0f}" for kw in flows_kw)]))
    return "\n".join(lines)


def with_tables_replaced(text, example):
    for table in example.strip().split("\n\n"):
        text, count = re.subn(rf"{re.escape(table.split()[0])}.*\n(.+\n)*", table + "\n", text)
        assert count == 1, table
    return text


def shape(line):
    """Without what varies: the figures, and what the plan of the moment is."""
    return re.sub(r"-?\d[\d.,:-]*", "0", " ".join(line.partition("plan:")[0].split())).strip()


def run_until_settled(site_file, flags, house):
    site_file.write_text(re.sub(r"\[web\].*\n(port.*\n)?", "[web]\nport = 0\n", site_file.read_text()))
    site_file.with_suffix(".log").unlink(missing_ok=True)
    before = house.writes()
    with house.in_real_time(), Launched(site_file, *flags) as controller:
        wait_until(lambda: "plan: " in controller.log.read_text(), "a plan")
        if not flags:
            wait_until(lambda: all(now > then for now, then in zip(house.writes(), before, strict=True)), "orders")
        controller.process.terminate()
        assert controller.process.wait(120) == 0
    assert (house.writes() == before) == ("--read-only" in flags)
    return controller.log.read_text()


@pytest.fixture
def house(site_from):
    with contextlib.ExitStack() as stack:
        yield House(site_from(REAL_HOME), stack)


def test_the_first_day_goes_as_the_page_says(house, tmp_path, monkeypatch, gridling, gridling_sim):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", io.StringIO("yes\n"))
    monkeypatch.setattr(commission, "time", types.SimpleNamespace(monotonic=house.clock.steady_s, sleep=house.sleep))
    monkeypatch.setattr(commission, "ThreadPoolExecutor", lambda _: contextlib.nullcontext())  # time waits for a read
    monkeypatch.setattr("drivers.modbus.wires.time", types.SimpleNamespace(monotonic=house.clock.steady_s, sleep=id))
    (tmp_path / "last-year.csv").write_text(portal_export(3))
    site_file, done = tmp_path / "home.toml", []
    places = {address: f"127.0.0.1:{it.port}" for address, it in zip(ADDRESSES, house.rig.devices, strict=True)}

    for language, text in blocks(DOCS / "first-day.md"):
        if language == "toml":
            site_file.write_text(with_tables_replaced(site_file.read_text(), text))
        for session in text.replace("\\\n", " ").split("$ ")[1:] if language == "console" else ():
            typed, *shown = session.splitlines()
            program, command, *words = shlex.split(typed)
            if command == "run":
                printed = run_until_settled(site_file, words[1:], house)
            else:
                words = [places[words[0]], *words[1:]] if command == "probe" else words  # never a real address
                outcome = {"gridling": gridling, "gridling-sim": gridling_sim}[program](command, *words)
                assert outcome.code == 0, outcome.out + outcome.err
                printed = outcome.err.replace("to begin: ", "to begin: yes\n") + outcome.out
                if command == "probe":
                    site_file.write_text(site_file.read_text() + outcome.out)
            shapes = {"...", "# ...", *map(shape, printed.splitlines())}
            assert [line for line in shown if shape(line) not in shapes] == [], f"{typed}\n{printed}"
            done.append(command)

    assert {"init", "backtest", "probe", "read", "commission", "learn"} < set(done) and done[-2:] == ["run", "run"]
    assert "Perfect foresight" in (tmp_path / "year.html").read_text("utf-8")
