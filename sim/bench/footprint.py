"""Memory, start-up time and idle CPU of `gridling run` at 1 Hz, with two Modbus devices and one on MQTT."""

import tempfile
import time
from pathlib import Path

from edge.runtime.broker import open_link
from sim.bench._process import BUSY_HOME, Launched, forced, memory_mib, served, wait_until
from sim.fleet.broker import LocalBroker

_WATCH_S = 30.0
_MQTT = """
[[device]]
name = "weather"
profile = "mqtt"
readings.outdoor_c = "garden/temperature"
[mqtt]
port = {port}
"""


def _watch(solver: str, broker: LocalBroker) -> dict[str, float | int | str]:
    text = BUSY_HOME.format(control=f'solver = "{solver}"', watchdog_s=60) + _MQTT.format(port=broker.port)
    with tempfile.TemporaryDirectory() as folder, open_link(broker.table, "footprint") as link:
        site_file = Path(folder, "site.toml")
        with served(site_file, text, link, step_s=1.0) as home, Launched(site_file) as controller:
            home.plant.signals["outdoor_c"] = 12.0
            first_tick_s, first_tick_cpu_s = controller.await_notice("READY=1"), controller.cpu_s()
            wait_until(
                lambda: forced(home, "inverter") and home.plant.power_kw("battery") > 4.5, "a plan to be followed"
            )
            began_s, began_cpu_s = time.monotonic(), controller.cpu_s()
            time.sleep(_WATCH_S)
            return {
                f"{solver}_first_tick_s": first_tick_s,
                f"{solver}_first_tick_cpu_s": first_tick_cpu_s,
                f"{solver}_idle_cpu_percent": 100 * (controller.cpu_s() - began_cpu_s) / (time.monotonic() - began_s),
                f"{solver}_peak_rss_mib": memory_mib(controller.process.pid, "VmHWM"),
            }


def measure(data: Path | None) -> dict[str, float | int | str]:
    with LocalBroker() as broker:
        return _watch("osqp", broker) | _watch("lite", broker)
