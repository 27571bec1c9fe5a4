"""`gridling probe`."""

import argparse
import json
import re
import sys
from pathlib import Path
from typing import Any

from drivers.errors import InputError, RunError
from drivers.ports import FRAMINGS
from drivers.wiring import ADVICE, looks_backwards
from edge.commandline import add_json_flag, print_json
from edge.commands.probe.identify import Finding, probe
from edge.commands.read.once import describe, totals
from edge.runtime.devices import unit_of
from edge.site.devices import Device
from edge.site.schema import build

_HOST = re.compile(r"(?:\[(?P<bracketed>[^]]+)\]|(?P<plain>[^:]+))(?::(?P<port>\d{1,9}))?")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", help="HOST, HOST:PORT, or the path of a serial port")
    parser.add_argument("--unit", type=int, help="the Modbus unit, if not the factory's")
    parser.add_argument("--baud", type=int, help="the serial speed, if not the factory's")
    parser.add_argument("--framing", choices=FRAMINGS, help="data bits, parity and stop bits, if not the factory's")
    parser.add_argument("--rtu-over-tcp", action="store_true", help="the address is a transparent serial gateway")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="for each request")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    address = _address(arguments)
    if address.serial and sys.stderr.isatty():
        print("Trying each profile in turn, which can take a minute.", file=sys.stderr)
    findings = probe(address)
    if not findings:
        also = ", --baud or --framing" if address.serial else ", or that Modbus is switched on in the device"
        raise RunError(f"{arguments.address}: nothing that gridling knows answered; check --unit{also}")
    entries = [_entry(finding, numbered=len(findings) > 1) for finding in findings]
    if arguments.json:
        found = [
            {"description": driver.description, "entry": entry, "readings": values, "controls": sorted(driver.controls)}
            for (_, driver, values), entry in zip(findings, entries, strict=True)
        ]
        print_json({"devices": found})
    else:
        print("\n\n".join(map(_as_toml, findings, entries)))
    if looks_backwards(totals(finding.values for finding in findings)):
        print(f"warning: unless something else is generating, {ADVICE}", file=sys.stderr)


def _address(arguments: argparse.Namespace) -> Device:
    text = arguments.address
    keys: dict[str, Any] = {"host": text}
    if "://" in text:
        raise InputError(f"{text}: give HOST, HOST:PORT or the path of a serial port")
    if "/" in text or Path(text).is_char_device():
        keys = {"serial": str(Path(text).absolute())}
    elif parts := _HOST.fullmatch(text):
        keys = {"host": parts["bracketed"] or parts["plain"], "port": int(parts["port"] or 502)}
    keys |= {name: getattr(arguments, name) for name in ("unit", "baud", "framing", "rtu_over_tcp")}
    keys |= {"name": "found", "profile": "sunspec", "timeout_seconds": arguments.timeout}
    return build(Device, {key: value for key, value in keys.items() if value is not None}, Path(text or "address"))


def _entry(finding: Finding, numbered: bool) -> dict[str, Any]:
    device, _, values = finding
    kinds = (("plugged", "charger"), ("pv_kw", "inverter"), ("soc", "battery"))
    name = next((kind for key, kind in kinds if key in values), "meter")
    entry: dict[str, Any] = {"name": f"{name}-{unit_of(device)}" if numbered else name, "profile": device.profile}
    if device.serial:
        entry |= {"serial": str(device.serial), "baud": device.baud, "framing": device.framing}
    else:
        entry |= {"host": device.host, "port": device.port, "rtu_over_tcp": device.rtu_over_tcp or None}
    if device.load_profile().protocol in ("modbus", "sunspec"):
        entry["unit"] = unit_of(device)
    return {key: value for key, value in entry.items() if value is not None}


def _as_toml(finding: Finding, entry: dict[str, Any]) -> str:
    notes = [f"# {finding.driver.description}", *(f"#   {row}" for row in describe(finding.driver, finding.values))]
    keys = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entry.items()]
    return "\n".join([*notes, "[[device]]", *keys])
