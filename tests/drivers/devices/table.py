"""The tables of docs/devices.md, from the profiles. `python -m tests.drivers.devices.table` rewrites them."""

import re
from pathlib import Path

from drivers.device import SETPOINTS
from drivers.profiles import shipped, shipped_paths

PAGE = Path(__file__).resolve().parents[3] / "docs/devices.md"
_MARKED = re.compile(r"(<!-- profiles: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_READS = {
    "grid_kw": "grid",
    "grid_l2_a": "phases",
    "pv_kw": "PV",
    "battery_kw": "battery",
    "soc": "SoC",
    "charge_limit_kw": "limits",
    "grid_available": "grid loss",
    "month_peak_kw": "peaks",
    "ev_kw": "power",
    "ev_l1_a": "currents",
    "ev_kwh": "energy",
    "plugged": "plug",
    "on": "position",
    "power_kw": "power",
    "dimmed": "a contact",
}
_CONTROLS = {
    "battery_kw": "battery",
    "grid_kw": "battery",
    "pv_limit_kw": "PV limit",
    "ev_current_a": "current",
    "ev_phases": "phases",
    "on": "on and off",
}
_CHECKS = {"capture": "real capture", "example": "published example", "peer": "another implementation"}
_LINKS = {"modbus": "Modbus", "sunspec": "Modbus", "http": "HTTP", "ocpp": "OCPP", "c37118": "TCP or UDP"}
_LINKS |= {"mqtt": "MQTT", "home-assistant": "its API"}
LAPSES, STAYS = "order lapses", "**order stays**"
# For protocols that are written as code: what they read and control, and what becomes of an order.
_CODED = {
    "sunspec": ("grid, phases, PV, battery, SoC", "battery, PV limit", "order lapses, given a revert timer"),
    "dsmr": ("grid, phases, peaks", "", ""),
    "sml": ("grid, phases", "", ""),
    "c37118": ("grid, phases", "", ""),
    "vedirect": ("battery and SoC, or PV", "", ""),
    "ocpp": ("power, currents, energy, plug, the car's SoC", "current, phases", LAPSES),
    "mqtt": ("anything", "anything", "up to the receiver"),
    "home-assistant": ("anything", "anything", f"{STAYS}, unless an automation ends it"),
}


def _described(profile):
    layout = profile.layout
    setpoints = [control.setpoint for control in layout.controls]
    if profile.protocol == "http":
        lapses = any(order.lapses for field in layout.fields.values() for order in field.orders.values())
        rationed = False
    else:
        lapses = any(behaviour.watchdog_s for behaviour in layout.behaviours.values())
        in_flash = [it for control in layout.controls for name, it in control.write if layout.registers[name].flash]
        rationed = any(not formula.names.isdisjoint(SETPOINTS) for formula in in_flash)
    return (
        ", ".join(word for key, word in _READS.items() if key in layout.readings),
        ", ".join(_CONTROLS.get(key, key) for key in setpoints) + " (rationed)" * rationed,
        (LAPSES if lapses else STAYS) if setpoints else "",
    )


def table(kind):
    rows = [["`profile`", "Device", "Link", "Reads", "Controls", "If gridling dies", "Checked against"]]
    for name, path in shipped_paths().items():
        if path.parent.name == kind:
            profile = shipped(name)
            cells = _CODED.get(profile.protocol) or _described(profile)
            checks = ", ".join(_CHECKS[check] for check in profile.checked) or "emulator only"
            rows.append([f"`{name}`", profile.title, _LINKS.get(profile.protocol, "serial"), *cells, checks])
    rows = list(zip(*(column for column in zip(*rows, strict=True) if any(column[1:])), strict=True))
    lines = [f"| {' | '.join(row)} |\n" for row in rows]
    return "".join([lines[0], "|---" * len(rows[0]) + "|\n", *lines[1:]])


def rewritten(page):
    return _MARKED.sub(lambda found: found[1] + table(found[2]) + found[3], page)


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text()))
