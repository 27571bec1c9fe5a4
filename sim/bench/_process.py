"""A real `gridling run`, against emulators that live in this process."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import edge
from drivers.errors import RunError
from edge.site import load_site
from sim.emulators import start_emulators
from sim.emulators.serve import EmulatedSite, generated_plant

PATIENCE_S = 120.0

# Importing pays at every hour, so that the battery and the car are forced whenever this is run.
BUSY_HOME = """
[site]
name = "bench"
[control]
{control}
[grid]
fuse_a = 25
[tariff]
buy = -0.1
sell = -0.2
[pv]
peak_kw = 6
curtailable = true
[[battery]]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
initial_soc = 0.15
[[ev]]
charge_kw = 11
mode = "now"
[[device]]
name = "inverter"
profile = "sunspec"
host = "127.0.0.1"
port = 1
watchdog_seconds = {watchdog_s}
[[device]]
name = "charger"
profile = "alfen-eve"
host = "127.0.0.1"
port = 2
"""


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline_s:
            raise RunError(f"gave up waiting for {what}")
        time.sleep(0.01)


@contextlib.contextmanager
def served(site_file: Path, text: str, broker: Any = None, step_s: float = 0.05) -> Iterator[EmulatedSite]:
    """Writes the site file with free ports in place of its own, and runs its plant in real time."""
    site_file.write_text(text)
    site, stopping = load_site(site_file), threading.Event()
    with start_emulators(site.device, broker=broker, anywhere=True) as rig:
        for asked, given in zip(site.device, rig.devices, strict=True):
            text = text.replace(f"\nport = {asked.port}\n", f"\nport = {given.port}\n")
        site_file.write_text(text)
        home = EmulatedSite(site, generated_plant(site, int(time.time()), 2), rig)

        def live() -> None:
            while not stopping.wait(step_s):
                home.advance(int(time.time()), step_s, time.monotonic())

        home.advance(int(time.time()), step_s, time.monotonic())
        plant = threading.Thread(target=live, name="plant")
        plant.start()
        try:
            yield home
        finally:
            stopping.set()
            plant.join()


class Launched:
    """The controller as systemd would start it. Leaving the `with` block kills it, if it still runs."""

    def __init__(
        self, site_file: Path, *flags: str, watchdog_s: float = 0, program: Sequence[str] = ("-m", "edge")
    ) -> None:
        self.log = site_file.with_suffix(".log")
        self._notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._notices.bind("")  # an abstract address of the system's choice
        self._notices.settimeout(PATIENCE_S)
        environment = os.environ | {
            "NOTIFY_SOCKET": "@" + self._notices.getsockname()[1:].decode(),
            "WATCHDOG_USEC": str(round(watchdog_s * 1e6)),
        }
        self.launched_s = time.monotonic()
        with self.log.open("ab") as log:
            command = [sys.executable, *program, "run", str(site_file), *flags]
            self.process = subprocess.Popen(command, cwd=Path(edge.__file__).parents[1], env=environment, stderr=log)

    def await_notice(self, notice: str) -> float:
        """Returns the time since the launch."""
        try:
            while self._notices.recv(4096).decode() != notice:
                pass
        except TimeoutError:
            raise RunError(f"the controller never said {notice}; its log has: {self.log.read_text()[-2000:]}") from None
        return time.monotonic() - self.launched_s

    def cpu_s(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def __enter__(self) -> "Launched":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        self._notices.close()


def memory_mib(process: int | str, field: str) -> float:
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) / 1024 for line in lines if line.startswith(field + ":"))


def forced(home: EmulatedSite, device: str) -> bool:
    return bool(home.rig.emulators[device].demand(time.monotonic()))
