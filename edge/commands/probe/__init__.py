"""`gridling probe`."""

import argparse
import dataclasses
import json
import re
import sys
from pathlib import Path
from typing import Any

from drivers.errors import InputError, NoLink, RunError
from drivers.ports import FRAMINGS
from drivers.wiring import ADVICE, looks_backwards
from edge.commandline import add_json_flag, print_json
from edge.commands.probe import search
from edge.commands.probe.identify import Finding, Probe, has_units
from edge.commands.read.once import describe, totals
from edge.runtime.devices import unit_of
from edge.site.devices import STICK_PORT, Device
from edge.site.schema import build

_HOST = re.compile(r"(?:\[(?P<bracketed>[^]]+)\]|(?P<plain>[^:]+))(?::(?P<port>\d{1,9}))?")
_SUBNET = re.compile(r"(?P<plain>\d+(?:\.\d+){3}/\d+)(?::(?P<port>\d{1,9}))?")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", help="HOST, HOST:PORT, a subnet such as 192.168.1.0/24, or a serial port's path")
    parser.add_argument("--unit", type=int, help="the Modbus unit, if not the factory's")
    parser.add_argument("--baud", type=int, help="the serial speed, if not the factory's")
    parser.add_argument("--framing", choices=FRAMINGS, help="data bits, parity and stop bits, if not the factory's")
    parser.add_argument("--rtu-over-tcp", action="store_true", help="the address is a transparent serial gateway")
    parser.add_argument("--solarman", action="store_true", help="the address is a Solarman Wi-Fi stick")
    parser.add_argument("--udp", action="store_true", help="the address is a GoodWe Wi-Fi stick")
    parser.add_argument("--password-file", type=Path, metavar="FILE", help="for a web device that wants a password")
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="for a web device that wants a token")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="for each request")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    address, hosts, ports = _address(arguments)
    if sys.stderr.isatty():
        print("Trying each profile in turn, which can take a minute or two.", file=sys.stderr)
    if len(hosts) > 1 or (hosts and ports != [address.port]):
        probes = search.search(address, hosts, ports)
    else:
        probes = [Probe(address)]
        probes[0].run()
    findings = [finding for probe in probes for finding in probe.findings]
    for probe in probes:
        if probe.locked and not probe.findings:
            print(f"{probe.address.host}: it wants --password-file or --token-file", file=sys.stderr)
    if not probes:
        raise NoLink(f"{arguments.address}: cannot connect at port {', '.join(map(str, ports))}")
    if not findings:
        also = ", --baud or --framing" if address.serial else ", or that Modbus is switched on in the device"
        raise RunError(f"{arguments.address}: nothing that gridling knows answered; check --unit{also}")
    entries = [_entry(finding, findings) for finding in findings]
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


def _address(arguments: argparse.Namespace) -> tuple[Device, list[str], list[int]]:
    """What the user gave, and the hosts and ports to try."""
    text = arguments.address
    keys: dict[str, Any] = {"host": text}
    hosts = [text]
    if "://" in text:
        raise InputError(f"{text}: give HOST, HOST:PORT, a subnet or the path of a serial port")
    if parts := _SUBNET.fullmatch(text):
        hosts = search.hosts_of(parts["plain"])
    elif "/" in text or Path(text).is_char_device():
        keys, hosts = {"serial": str(Path(text).absolute())}, []
    elif parts := _HOST.fullmatch(text):
        hosts = [parts["bracketed"] or parts["plain"]]
    if hosts:
        keys = {"host": hosts[0], "port": int(parts["port"]) if parts and parts["port"] else None}
    keys |= {name: getattr(arguments, name) for name in ("unit", "baud", "framing", "rtu_over_tcp", "solarman", "udp")}
    keys |= {"name": "found", "profile": "goodwe-et", "timeout_seconds": arguments.timeout}  # which takes any link
    address = build(Device, {key: value for key, value in keys.items() if value is not None}, Path(text or "address"))
    secrets = {name: path.absolute() for name in ("password_file", "token_file") if (path := getattr(arguments, name))}
    is_told = keys.get("port") or address.solarman or address.udp
    ports = [address.port] if is_told else [502, STICK_PORT] if address.rtu_over_tcp else list(search.USUAL_PORTS)
    return dataclasses.replace(address, **secrets), hosts, ports


def _entry(finding: Finding, findings: list[Finding]) -> dict[str, Any]:
    device, _, values = finding
    kinds = (("plugged", "charger"), ("pv_kw", "inverter"), ("soc", "battery"), ("on", "switch"))
    name = next((kind for key, kind in kinds if key in values), "meter")
    if len({other.device.host for other in findings}) > 1:
        name += "-" + "-".join(str(device.host).split(".")[2:])
    if sum(other.device.host == device.host for other in findings) > 1:
        name += f"-{unit_of(device)}"
    entry: dict[str, Any] = {"name": name, "profile": device.profile}
    if device.serial:
        entry |= {"serial": str(device.serial), "baud": device.baud, "framing": device.framing}
    else:
        entry |= {"host": device.host, "port": device.port}
        entry |= {key: True for key in ("rtu_over_tcp", "solarman", "udp") if getattr(device, key)}
        entry |= {key: str(path) for key in ("password_file", "token_file") if (path := getattr(device, key))}
    if has_units(device) or device.unit is not None:
        entry["unit"] = unit_of(device)
    return {key: value for key, value in entry.items() if value is not None}


def _as_toml(finding: Finding, entry: dict[str, Any]) -> str:
    notes = [f"# {finding.driver.description}", *(f"#   {row}" for row in describe(finding.driver, finding.values))]
    keys = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entry.items()]
    return "\n".join([*notes, "[[device]]", *keys])
