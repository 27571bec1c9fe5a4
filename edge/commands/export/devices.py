"""Boils each [[device]] and its profile down to what a board's thin drivers need."""

from collections.abc import Iterable
from typing import Any

from drivers.device import FLAGS, GRID_FLOWS, RANGES, ROLES
from drivers.portable.registers import FORMATS
from drivers.profiles import SITE_NAMES, Profile
from drivers.profiles.formula import Formula
from edge.runtime.devices import TICKS_A_WATCHDOG, unit_of
from edge.site import Site
from edge.site.devices import Device

_STREAM_KEYS = {"dsmr": ("grid_kw", "grid_l1_a", "grid_l2_a", "grid_l3_a"), "vedirect": ("battery_kw", "soc", "pv_kw")}


def describe_devices(site: Site) -> tuple[list[dict[str, Any]], list[str]]:
    described, notes = [], []
    for device in site.device:
        profile = device.load_profile()
        entry: dict[str, Any] = {"name": device.name, "protocol": None}
        is_modbus = profile.protocol == "modbus" and not (device.solarman or device.udp)
        if is_modbus or (profile.protocol in _STREAM_KEYS and device.serial):
            keys = _STREAM_KEYS.get(profile.protocol) or tuple(profile.layout.readings)
            entry |= {"protocol": profile.protocol, **_place(device, profile), "readings": _readings(device, keys)}
        else:
            notes.append(f"{device.name}: a board has no driver for this {profile.title}; give it one in main.py")
        if is_modbus:
            entry |= _modbus(site, device, profile, [rule[0] for rule in entry["readings"].values()], notes)
        described.append(entry)
    return described, notes


def _place(device: Device, profile: Profile) -> dict[str, Any]:
    timeout_ms = round(1000 * (device.timeout_seconds or profile.timeout_s))
    if device.serial:
        line = [device.serial.name, device.baud or profile.baud, device.framing or profile.framing]
        return {"serial": line, "timeout_ms": timeout_ms}
    return {
        "host": [device.host, device.port],
        "rtu_over_tcp": device.rtu_over_tcp,
        "timeout_ms": timeout_ms,
    }


def _readings(device: Device, keys: Iterable[str]) -> dict[str, list[Any]]:
    """For each reading that the controller uses: the driver's own key, then its sign and range unless it is a flag."""
    keys, renamed, rules = list(keys), ROLES[device.role], dict[str, list[Any]]()
    flows = GRID_FLOWS if "grid_kw" in keys else ("battery_kw",) if "battery_kw" in keys else ("pv_kw", "power_kw")
    for key in keys:
        name = renamed.get(key, key)
        if name in device.ignore or (renamed and key in GRID_FLOWS and key not in renamed):
            continue
        if name in FLAGS:
            rules[name] = [key]
        elif name in RANGES:
            low, high = RANGES[name]
            if device.max_kw and name.endswith("_kw"):
                low, high = max(low, -device.max_kw), min(high, device.max_kw)
            source = "export_kwh" if device.invert and key == "import_kwh" and "export_kwh" in keys else key
            rules[name] = [source, -1 if device.invert and key in flows else 1, low, high]
    return rules


def _modbus(site: Site, device: Device, profile: Profile, keys: list[str], notes: list[str]) -> dict[str, Any]:
    layout, used = profile.layout, set[str]()

    def source(formula: Formula | None) -> str:
        used.update(formula.names if formula else ())
        return formula.source() if formula else "True"

    controls = {}
    for control in layout.controls:
        key, written = control.setpoint, [name for name, _ in (*control.write, *control.release)]
        if key in device.ignore or (key == "grid_kw" and "battery_kw" in device.ignore):
            continue
        if any(layout.registers[name].flash for name in written):
            notes.append(f"{device.name}: a board will not set {key}, because that would wear the device's flash")
            continue
        used.update(written)
        controls[key] = {
            "offered": source(control.offered),
            **{step: [[name, source(it)] for name, it in getattr(control, step)] for step in ("write", "release")},
        }
    formulas = {
        "identity": source(layout.identity),
        "low_first_if": layout.low_first_if and source(layout.low_first_if),
        "formulas": {key: source(layout.readings[key]) for key in keys},
        "settings": {name: source(default) for name, default in layout.settings.items()},
        "controls": controls,
    }
    registers = {name: register for name, register in layout.registers.items() if name in used}
    watchdog_s = max(device.watchdog_seconds, TICKS_A_WATCHDOG * site.control.tick_seconds)
    constants = {name: watchdog_s if name == "watchdog_s" else getattr(device, name) for name in SITE_NAMES}
    return formulas | {
        "unit": unit_of(device),
        "pause_ms": round(1000 * profile.pause_s),
        **{name: getattr(layout, name) for name in ("max_gap", "max_read", "renew_s")},
        "constants": constants | (device.settings or {}),
        "registers": {
            name: [r.table, r.addresses, FORMATS.get(r.kind), r.scale, r.unknown, r.feeds]
            for name, r in registers.items()
        },
        "traits": {name: register.traits for name, register in registers.items() if register.traits},
    }
