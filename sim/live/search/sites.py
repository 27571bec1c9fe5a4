"""Random homes: any mix of assets, limits, tariffs, device profiles and imperfections."""

import dataclasses
import functools
import random
from typing import Any

from drivers.profiles import shipped, shipped_names
from drivers.protocols import PROTOCOLS
from edge.site import Site
from edge.site.devices import Device, TopicSetpoint
from sim.emulators.serve import abilities_of
from sim.generated.sites import site_of
from sim.live.equipment import equipped
from sim.live.scenario import Scenario
from sim.live.simulation import runs_in_memory

CANNOT_FORCE = ("deye-1p",)  # these only cap a battery's own mode
_LITE_SHARE = 0.05
_ROLES = {"battery": ("battery_kw", "battery_low_kw", "grid_kw"), "ev": ("ev_current_a",), "thermal": ("on",)}
_CHARGES: list[dict[str, Any]] = [
    {"demand": [{"price_per_kw": 4, "free_kw": 4}]},
    {"demand": [{"price_per_kw": 6, "average_minutes": 60, "mean_of": 3}]},
    {"demand": [{"steps": [{"from_kw": 0, "price": 12}, {"from_kw": 5, "price": 25}, {"from_kw": 10, "price": 40}]}]},
    {"block": [{"period": "day", "above_kwh": 15, "extra_per_kwh": 0.12}]},
]


@functools.cache
def profiles() -> dict[str, list[str]]:
    """Every shipped profile that can be simulated, by what it can control. The others that see a grid are meters."""
    found: dict[str, list[str]] = {role: [] for role in (*_ROLES, "meter")}
    for name in shipped_names():
        if name != "mqtt" and runs_in_memory(device := device_of("any", name, 1)):
            provides, controls = abilities_of(device)
            roles = [role for role, keys in _ROLES.items() if not controls.isdisjoint(keys)]
            for role in roles or ["meter"] * ("grid_kw" in provides and "pv_kw" not in provides):
                found[role].append(name)
    return found


def device_of(name: str, profile: str, port: int, **keys: Any) -> Device:
    protocol = PROTOCOLS[shipped(profile, 1).protocol]
    address: dict[str, Any] = {"host": "127.0.0.1", "port": port} if protocol.reach else {}
    address |= {"station_id": f"station-{port}"} if "station_id" in protocol.tables else {}
    return Device(name=name, profile=profile, battery_max_a=100, rated_kw=10, **address, **keys)


def random_home(chance: random.Random, tick_s: float, hour: int, minute: int, name: str, bargains: bool) -> Scenario:
    document: dict[str, Any] = _connection(chance, hour) | {"site": {"name": name}}
    document["control"] = {"tick_seconds": tick_s, "stale_seconds": max(15, 2 * tick_s)}
    document["control"] |= {"horizon_hours": 16, "coarsen_after_hours": 2}
    document["control"]["policy"] = chance.choice(["auto", "auto", "auto", "mpc", *["self"] * (not bargains)])
    document["control"] |= {"solver": "lite"} if chance.random() < _LITE_SHARE else {}
    while not document.keys() & _ROLES.keys():
        document |= _assets(chance, document["grid"]["phases"])
    site = _with_profiles(chance, equipped(site_of(**document), ["grid_available", "dimmed"]))
    home = Scenario(site, at=f"{hour:02d}:{minute:02d}", seed=chance.randrange(1 << 30))
    home.house.signals.update(grid_available=True, dimmed=False)
    _roughen(chance, home)
    return home


def _connection(chance: random.Random, hour: int) -> dict[str, Any]:
    phases = chance.choice([1, 2, 3, 3, 3])
    grid: dict[str, Any] = {"phases": phases, "voltage_v": 120 if phases == 2 else 230}
    grid["import_limit_kw"] = chance.choice([7, 10, 17, 30])
    grid["export_limit_kw"] = chance.choice([0, 1.5, 4, 17])
    if chance.random() < 0.6:
        grid["fuse_a"] = chance.choice({1: [35, 40, 63], 2: [60, 100], 3: [16, 20, 25, 35]}[phases])
    edges = [f"{(hour + ahead) % 24:02d}:00" for ahead in (chance.choice([0, 1, 2]), chance.choice([3, 5]))]
    window = dict(zip(("from", "to"), edges, strict=True))
    tariff: dict[str, Any] = {
        "buy": [window | {"price": chance.choice([0.08, 0.3, 0.6])}, {"price": 0.3}],
        "sell": [window | {"price": chance.choice([-0.05, 0.05, 0.05])}, {"price": 0.05}],
    }
    if chance.random() < 0.15:  # a price for each hour, as on a market
        prices = [round(chance.uniform(-0.08, 0.35), 3) for _ in range(24)]
        for side, fee in (("buy", 0.12), ("sell", 0.0)):
            hourly = [{"from": f"{n:02d}:00", "to": f"{n + 1:02d}:00", "price": p + fee} for n, p in enumerate(prices)]
            tariff[side] = hourly
    return {"grid": grid, "tariff": tariff | chance.choice([*[{}] * 12, *_CHARGES])}


def _assets(chance: random.Random, phases: int) -> dict[str, Any]:
    assets: dict[str, Any] = {}
    if chance.random() < 0.75:
        assets["pv"] = {"peak_kw": chance.choice([4, 7, 10]), "curtailable": chance.random() < 0.8}
    if count := chance.choice([0, 1, 1, 1, 1, 2]):
        assets["battery"] = [_battery(chance, number, phases) for number in range(1, count + 1)]
        if "pv" in assets and chance.random() < 0.3:
            assets["battery"][0]["hybrid_ac_kw"] = chance.choice([5, 8])
    if count := chance.choice([0, 0, 1, 1, 1, 2, 4]):
        assets["ev"] = [_charger(chance, number, phases) for number in range(1, count + 1)]
    if chance.random() < 0.35:
        tank = {"kind": "hot_water", "capacity_kwh_per_c": 0.2, "loss_kw_per_c": 0.01, "min_c": 45, "max_c": 60}
        room = {"kind": "heating", "cop": 3, "capacity_kwh_per_c": 3, "loss_kw_per_c": 0.2, "min_c": 19, "max_c": 22}
        heater: dict[str, Any] = {
            "name": "heater",
            "power_kw": chance.choice([1.5, 3]),
            "dwell_minutes": chance.choice([3, 5, 10]),
        }
        heater |= chance.choice([tank, room]) | chance.choice([{}, {"phase": 1}])
        assets["thermal"] = [heater | {"initial_c": heater["min_c"] + chance.uniform(-1, 3)}]
    if chance.random() < 0.15:
        assets["curtailable"] = [{"name": "pool", "power_kw": 1.5, "cost_per_kwh": 0.4}]
    return assets


def _battery(chance: random.Random, number: int, phases: int) -> dict[str, Any]:
    kw, min_soc, max_soc = chance.choice([2.5, 5]), chance.choice([0.1, 0.2]), chance.choice([0.8, 0.95, 1])
    return {
        "name": f"battery {number}",
        "capacity_kwh": chance.choice([5, 10]),
        "charge_kw": kw,
        "discharge_kw": kw,
        "min_soc": min_soc,
        "max_soc": max_soc,
        "initial_soc": chance.choice([min_soc + 0.03, 0.5, max_soc - 0.03]),
        "grid_charging": chance.random() < 0.8,
        **({"phase": chance.randint(1, 3)} if phases == 3 and chance.random() < 0.2 else {}),
    }


def _charger(chance: random.Random, number: int, phases: int) -> dict[str, Any]:
    kw = chance.choice({1: [3.68, 7.36], 2: [7.68], 3: [3.68, 11.04, 11.04]}[phases])
    return {
        "name": f"car {number}",
        "charge_kw": kw,
        "mode": chance.choice(["smart", "smart", "now", "solar"]),
        "phase": chance.randint(1, 3) if phases == 3 else 1,
        "phase_switching": kw > 11 and chance.random() < 0.3,
    }


def _with_profiles(chance: random.Random, site: Site) -> Site:
    """Some of the typical devices give way to real profiles, whose emulators all have 230 V."""
    devices = {device.name: device for device in site.device}

    def draw(role: str) -> str | None:
        profile = chance.choice(profiles()[role]) if site.grid.phases != 2 and chance.random() < 0.5 else None
        suits = profile and site.control.tick_seconds <= device_of("any", profile, 1).longest_tick_s()
        return profile if suits else None

    if meter := draw("meter"):
        device = device_of("meter", meter, 1)
        if site.grid.phases == 1 or "grid_l3_a" in abilities_of(device)[0]:
            devices["meter"] = device
    if site.battery and (profile := draw("battery")):
        site = _with_inverter(chance, site, devices, profile)
    elif site.battery and chance.random() < 0.4:
        _take_a_band(devices, site.battery[0].name)
    for port, ev in enumerate(site.ev, 10):
        if profile := draw("ev"):
            device = device_of(ev.name, profile, port, binds=(ev.name,), phase_switching=ev.phase_switching)
            if ev.charge_kw != 7.36 and ("ev_phases" in abilities_of(device)[1] or not ev.phase_switching):
                devices[ev.name] = device
    if site.thermal and (profile := draw("thermal")):
        devices["relay"] = device_of("relay", profile, 3, binds=("heater",))
        thermometer = {"temperature_c": (devices["heater"].readings or {})["temperature_c"]}
        devices["heater"] = dataclasses.replace(devices["heater"], readings=thermometer, setpoints=None)
    return dataclasses.replace(site, device=tuple(devices.values()))


def _with_inverter(chance: random.Random, site: Site, devices: dict[str, Device], profile: str) -> Site:
    first = site.battery[0]
    devices[first.name] = device = device_of(first.name, profile, 2, binds=(first.name,))
    provides, controls = abilities_of(device)
    if "pv_kw" in provides and site.pv:
        devices.pop("pv", None)
        pv = dataclasses.replace(site.pv, curtailable=site.pv.curtailable and "pv_limit_kw" in controls)
        site = dataclasses.replace(site, pv=pv)
    elif first.hybrid_ac_kw:
        devices["pv"] = equipped(dataclasses.replace(site, device=(), battery=())).device[1]
    if "grid_kw" in provides and ("grid_l1_a" in provides or not site.grid.fuse_a) and chance.random() < 0.6:
        del devices["meter"]
    if profile in CANNOT_FORCE:
        first = dataclasses.replace(first, grid_charging=False, grid_discharging=False)
    return dataclasses.replace(site, battery=(first, *site.battery[1:]))


def _take_a_band(devices: dict[str, Device], name: str) -> None:
    setpoints = dict(devices[name].setpoints or {})
    topic = setpoints.pop("battery_kw").topic
    for key in ("battery_low_kw", "battery_high_kw"):
        setpoints[key] = TopicSetpoint(topic=f"{topic}/{key}", release="auto")
    devices[name] = dataclasses.replace(devices[name], setpoints=setpoints)


def _roughen(chance: random.Random, home: Scenario) -> None:
    home.plan_s = chance.choice([0.1, 0.1, 4])
    for name, provided in home.devices.provided.items():
        home.set(name, period_s=chance.choice([1, 2, 5, 10] if name == "meter" else [1, 2, 3, 5]))
        home.set(name, delay_s=chance.choice([0, 0.5, 1, 2]), dead_s=chance.choice([0.5, 1, 2, 3]))
        home.set(name, retained=chance.random() < 0.2, on_change="grid_kw" not in provided and chance.random() < 0.2)
        if chance.random() < 0.2:
            home.set(name, step_kw=0.1, step_a=1.0)
    for battery in home.site.battery:
        home.set(battery.name, ramp_kw_per_s=chance.choice([0.5, 1.5, 5]), taper_soc=chance.choice([0.85, 0.95]))
    for ev in home.site.ev:
        home.set(ev.name, starts_after_s=chance.choice([3, 10, 30]), draws_share=chance.choice([0.92, 0.97, 1.0]))
        quirks: list[dict[str, float]] = [{"sleeps_after_s": 600}, {"car_phases": 1}, {"most_kw": 0.6 * ev.charge_kw}]
        home.set(ev.name, **chance.choice([{}, {}, {}, *quirks]))
