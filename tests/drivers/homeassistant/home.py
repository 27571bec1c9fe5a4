"""A home with a week of statistics, for the real Home Assistant and its stand-in alike."""

import time

import numpy as np

HOURS = 9 * 24
UNPRICED = {"entity_energy_price": None, "number_energy_price": None}
COUNTERS = (
    {
        "type": "grid",
        "flow_from": [UNPRICED | {"stat_energy_from": "sensor.bought", "entity_energy_price": "sensor.price"}],
        "flow_to": [UNPRICED | {"stat_energy_to": "sensor.sold", "number_energy_price": 0.04}],
        "cost_adjustment_day": 0,
    },
    {"type": "solar", "stat_energy_from": "sensor.harvest"},
    {"type": "battery", "stat_energy_from": "sensor.given", "stat_energy_to": "sensor.taken"},
)


def furnish(ha):
    """No name tells what a sensor is, and two have the wrong sign. The load is 2 kW, and 3 kW in every sixth hour."""
    start_s, hours = int(time.time()) // 3600 * 3600 - HOURS * 3600, np.arange(HOURS)
    pv_kw = 6 * np.sin(hours % 24 / 24 * 2 * np.pi).clip(0)
    battery_kw = np.sin(hours % 24 / 24 * 2 * np.pi)
    grid_kw = 2 + (hours % 6 == 0) - pv_kw + battery_kw
    for name, kw in (
        ("bought", grid_kw),
        ("sold", -grid_kw),
        ("harvest", pv_kw),
        ("taken", battery_kw),
        ("given", -battery_kw),
    ):
        ha.record(f"sensor.{name}", "kWh", "change", start_s, kw.clip(0).tolist())
    for name, kw in (("a", -grid_kw), ("b", pv_kw), ("c", -battery_kw), ("kettle", hours % 5 / 4)):
        ha.record(f"sensor.{name}", "W", "mean", start_s, (1000 * kw).tolist())
        ha.set(f"sensor.{name}", 0, "W")
    ha.record("sensor.soc", "%", "mean", start_s, (10 + 100 * (battery_kw.cumsum() - battery_kw / 2) / 12).tolist())
    ha.record("sensor.price", "ct/kWh", "mean", start_s, [30.0] * HOURS)
    ha.set("sensor.soc", 20, "%")
    ha.set("sensor.phone_battery", 80, "%", device_class="battery")
    ha.set("sensor.price", 30, "ct/kWh")
    ha.set_dashboard(*COUNTERS)
