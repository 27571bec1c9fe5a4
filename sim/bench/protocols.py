"""The memory that each protocol adds to `gridling run`, and feedback from a phasor stream at 10 Hz in real time."""

import statistics
import tempfile
import time
from pathlib import Path

from sim.bench._process import BUSY_HOME, Launched, forced, memory_mib, served, wait_until

_WATCH_S = 10.0
_HOME = BUSY_HOME.format(control="", watchdog_s=60)
_ALFEN = 'profile = "alfen-eve"\nhost = "127.0.0.1"\nport = 2\n'
_METER = '[[device]]\nname = "meter"\nprofile = "{}"\nhost = "127.0.0.1"\nport = 3\n'
HOMES = {
    "modbus": _HOME,
    "ocpp": _HOME.replace(_ALFEN, 'profile = "ocpp"\nstation_id = "garage"\n[ocpp]\nport = 2\n'),
    "http": _HOME + _METER.format("homewizard-p1"),
    "sml": _HOME + _METER.format("sml"),
    "c37118": _HOME + _METER.format("c37118"),
    "solarman": _HOME.replace(_ALFEN, _ALFEN + "solarman = true\n"),
}
FAST_HOME = """
[control]
tick_seconds = 0.1
horizon_hours = 4
[[battery]]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
[feedback]
mode = "fixed"
grid_kw = 1.5
delay_seconds = 0.3
[[device]]
name = "meter"
profile = "c37118"
host = "127.0.0.1"
port = 1
unit = 7
[[device]]
name = "inverter"
profile = "sunspec"
role = "battery"
host = "127.0.0.1"
port = 2
"""
_STEPS, _STEP_KW, _NEAR_KW = 10, 2.0, 0.1


def _peak_mib(text: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        site_file = Path(folder, "site.toml")
        with served(site_file, text, step_s=1.0) as home, Launched(site_file) as controller:
            wait_until(lambda: forced(home, "inverter") and home.plant.grid_kw > 8, "a plan to be followed")
            time.sleep(_WATCH_S)
            return memory_mib(controller.process.pid, "VmHWM")


def _fast_feedback() -> dict[str, float | int | str]:
    """The load steps up and down. The inverter answers after 0.1 s, and ramps at 20 kW/s."""
    with tempfile.TemporaryDirectory() as folder:
        site_file = Path(folder, "site.toml")
        with served(site_file, FAST_HOME, step_s=0.02) as home, Launched(site_file) as controller:
            inverter, load_kw, settled_s = home.rig.emulators["inverter"], home.plant.history.load_kw, []
            inverter.delay_s, inverter.ramp_kw_per_s, load_kw[:] = 0.1, 20.0, 0.5
            wait_until(lambda: abs(home.plant.grid_kw - 1.5) < _NEAR_KW, "feedback to hold the grid flow")
            first_s, first_cpu_s = time.monotonic(), controller.cpu_s()
            for step in range(1, _STEPS + 1):
                load_kw[:] = 0.5 + _STEP_KW * (step % 2)
                began_s = amiss_s = time.monotonic()
                while time.monotonic() < began_s + 3:
                    amiss_s = time.monotonic() if abs(home.plant.grid_kw - 1.5) > _NEAR_KW else amiss_s
                    time.sleep(0.01)
                settled_s.append(amiss_s - began_s)
            return {
                "feedback_settled_median_s": statistics.median(settled_s),
                "feedback_settled_worst_s": max(settled_s),
                "feedback_cpu_percent": 100 * (controller.cpu_s() - first_cpu_s) / (time.monotonic() - first_s),
            }


def measure(data: Path | None) -> dict[str, float | int | str]:
    peaks_mib = {name: _peak_mib(text) for name, text in HOMES.items()}
    bare_mib = peaks_mib.pop("modbus")
    added = {f"{name}_added_rss_mib": mib - bare_mib for name, mib in peaks_mib.items()}
    return {"modbus_peak_rss_mib": bare_mib, **added, **_fast_feedback()}
