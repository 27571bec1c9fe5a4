"""Finds the open ports of one host, or of a subnet that the user has named."""

import dataclasses
import ipaddress
import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from drivers.device import NoLink
from drivers.errors import InputError
from edge.commands.probe.identify import MODBUS_PORTS, WEB_PORTS, Probe
from edge.site.devices import STICK_PORT, Device

USUAL_PORTS = (*MODBUS_PORTS, STICK_PORT, *WEB_PORTS, 4712)  # those that offer control come first
MOST_ADDRESSES = 1024
KNOCK_S = 1.0
_AT_ONCE = 64


def hosts_of(subnet: str) -> list[str]:
    try:
        network = ipaddress.IPv4Network(subnet, strict=False)
    except ValueError as error:
        raise InputError(f"{subnet}: not a subnet, such as 192.168.1.0/24: {error}") from None
    if network.num_addresses > MOST_ADDRESSES:
        raise InputError(f"{subnet}: more than the limit of {MOST_ADDRESSES} addresses; give a /22 or smaller")
    if network.is_global or network.is_link_local or network.is_multicast:
        raise InputError(f"{subnet}: only a private network can be searched; name a device elsewhere by its address")
    return [str(host) for host in network.hosts()]


def search(address: Device, hosts: Sequence[str], ports: Sequence[int]) -> list[Probe]:
    """One probe for each port that is open. A host's other ports are left alone once it is recognised."""

    def visit(host: str) -> list[Probe]:
        probes: list[Probe] = []
        for port in ports:
            if any(probe.findings for probe in probes) or not (address.udp or _is_open(host, port, address)):
                continue
            probes.append(Probe(dataclasses.replace(address, host=host, port=port), thorough=len(hosts) == 1))
            try:
                probes[-1].run()
            except NoLink:
                continue
        return probes

    pool = ThreadPoolExecutor(min(_AT_ONCE, len(hosts)))
    try:
        return [probe for probes in pool.map(visit, hosts) for probe in probes]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _is_open(host: str, port: int, address: Device) -> bool:
    try:
        socket.create_connection((host, port), address.timeout_seconds or KNOCK_S).close()
    except (OSError, UnicodeError):
        return False
    return True
