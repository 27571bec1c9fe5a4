"""Boils each [[device]] and its profile down to what a board's thin drivers need."""

import ast
import tomllib
from collections.abc import Iterable
from typing import Any

from drivers.device import FLAGS, GRID_FLOWS, RANGES, ROLES
from drivers.modbus.registers import FORMATS, Register
from drivers.profiles import SITE_NAMES, Profile, shipped_paths
from drivers.text import decode
from edge.runtime.devices import TICKS_A_WATCHDOG, unit_of
from edge.site import Site
from edge.site.devices import Device

_STREAM_KEYS = {"dsmr": ("grid_kw", "grid_l1_a", "grid_l2_a", "grid_l3_a"), "vedirect": ("battery_kw", "soc", "pv_kw")}


def describe_devices(site: Site) -> tuple[list[dict[str, Any]], list[str]]:
    described, notes = [], []
    for device in site.device:
        profile = device.load_profile()
        entry: dict[str, Any] = {"name": device.name, "protocol": None}
        if profile.protocol == "modbus" or (profile.protocol in _STREAM_KEYS and device.serial):
            keys = _STREAM_KEYS.get(profile.protocol) or tuple(profile.layout.readings)
            entry |= {"protocol": profile.protocol, **_place(device, profile), "readings": _readings(device, keys)}
        else:
            notes.append(f"{device.name}: a board has no driver for this {profile.title}; give it one in main.py")
        if profile.protocol == "modbus":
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
    path = device.profile_file or shipped_paths()[device.profile]
    texts, used = tomllib.loads("\n".join(decode(path.read_bytes()).splitlines())), set[str]()

    def source(text: Any) -> str:
        tree = ast.parse(str(text).strip(), mode="eval")
        used.update(node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
        return ast.unparse(_LazyChoices().visit(tree))

    controls = {}
    for control in profile.layout.controls:
        key, table = control.setpoint, texts["controls"][control.setpoint]
        if key in device.ignore or (key == "grid_kw" and "battery_kw" in device.ignore):
            continue
        if any(profile.layout.registers[name].flash for name in (*control.write, *control.release)):
            notes.append(f"{device.name}: a board will not set {key}, because that would wear the device's flash")
            continue
        used.update(control.write, control.release)
        controls[key] = {
            "offered": source(table.get("offered", True)),
            **{step: [[name, source(text)] for name, text in table[step].items()] for step in ("write", "release")},
        }
    formulas = {key: source(texts["readings"][key]) for key in keys}
    identity = source(texts.get("identity", True))
    registers = {name: register for name, register in profile.layout.registers.items() if name in used}
    watchdog_s = max(device.watchdog_seconds, TICKS_A_WATCHDOG * site.control.tick_seconds)
    return {
        "unit": unit_of(device),
        "pause_ms": round(1000 * profile.pause_s),
        "single_writes": profile.layout.single_writes,
        "constants": {name: watchdog_s if name == "watchdog_s" else getattr(device, name) for name in SITE_NAMES},
        "requests": _requests(registers.values(), profile.layout.max_read),
        "registers": {
            name: [r.table, r.addresses, FORMATS.get(r.kind), r.scale, r.unknown, r.feeds or not r.read_back]
            for name, r in registers.items()
        },
        "identity": identity,
        "formulas": formulas,
        "controls": controls,
    }


class _LazyChoices(ast.NodeTransformer):
    """`known` must be able to try its arguments one by one."""

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        if getattr(node.func, "id", "") == "known":
            node.args = [ast.Lambda(ast.arguments([], [], None, [], [], None, []), choice) for choice in node.args]
        return node


def _requests(registers: Iterable[Register], max_read: int) -> list[list[Any]]:
    """Table, first address and count. They span no gaps, which some devices refuse, and split no value."""
    requests: list[list[Any]] = []
    pieces = set()
    for register in registers:
        first, count = min(register.addresses), len(register.addresses)
        whole = max(register.addresses) - first < count
        pieces |= {(register.table, first, count)} if whole else {(register.table, a, 1) for a in register.addresses}
    for table, first, count in sorted(pieces):
        last: list[Any] = requests[-1] if requests else [None, 0, 0]
        if table == last[0] and first <= last[1] + last[2] and first + count - last[1] <= max_read:
            last[2] = max(last[2], first + count - last[1])
        else:
            requests.append([table, first, count])
    return requests
