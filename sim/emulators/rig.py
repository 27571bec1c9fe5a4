"""Sets up the emulators for a site's devices."""

import dataclasses
import time
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from drivers.device import Clock
from drivers.errors import InputError
from drivers.links import Links, bus_of
from drivers.modbus.link import Link
from drivers.ports import Host, Port
from drivers.streams.line import Line
from edge.runtime.devices import place_of, unit_of
from edge.site.devices import Device
from sim.emulators.base import Emulator, ModbusEmulator
from sim.emulators.catalogue import emulator_for
from sim.emulators.modbus import Bus
from sim.emulators.streams import Talker
from sim.emulators.wires import Wires

if TYPE_CHECKING:
    from drivers.mqtt.link import Link as BrokerLink


class Rig:
    """`emulators` by name, the `devices` tables that reach them, and `links` for opening their drivers."""

    def __init__(self, devices: Sequence[Device], clock: Clock, broker: "BrokerLink | None") -> None:
        self.devices = tuple(devices)
        self.emulators: dict[str, Emulator] = {d.name: emulator_for(d, devices, clock, broker) for d in devices}
        self.links = Links()
        self.wires: Wires | None = None
        self.ends: dict[Hashable, Bus | Talker] = {}
        for device in devices:
            self._attach(device, self.emulators[device.name])

    def _attach(self, device: Device, emulator: Emulator) -> None:
        if not isinstance(emulator, ModbusEmulator | Talker):
            return
        end = self.ends.setdefault(bus_of(place_of(device)), emulator if isinstance(emulator, Talker) else Bus())
        if isinstance(end, Bus) and isinstance(emulator, ModbusEmulator):
            first = end.units.setdefault(unit_of(device), emulator)
            if first is emulator or first.adopt(emulator):
                return
        if end is not emulator:
            raise InputError(f"{device.name}: another device has the same address and unit")

    def __enter__(self) -> "Rig":
        return self

    def __exit__(self, *_: object) -> None:
        stop_emulators(self)


class _MemoryLinks(Links):
    def __init__(self, ends: dict[Hashable, Bus | Talker]) -> None:
        super().__init__()
        self._ends = ends

    def modbus(self, place: Host | Port, timeout_s: float, pause_s: float) -> Link:
        end = self._ends[bus_of(place)]
        assert isinstance(end, Bus)
        return end

    def line(self, place: Host | Port, timeout_s: float) -> Line:
        end = self._ends[bus_of(place)]
        assert isinstance(end, Talker)
        return end


def wire_in_memory(devices: Sequence[Device], clock: Clock, broker: "BrokerLink | None" = None) -> Rig:
    """No sockets, threads or waiting: drivers opened with the rig's `links` call the emulators directly."""
    rig = Rig(devices, clock, broker)
    rig.links = _MemoryLinks(rig.ends)
    for emulator in rig.emulators.values():
        emulator.wire(rig.links)
    return rig


def start_emulators(
    devices: Sequence[Device],
    clock: Clock = time.monotonic,
    broker: "BrokerLink | None" = None,
    *,
    anywhere: bool = False,
) -> Rig:
    """Serve each device at its own address, which must be on loopback. A serial path becomes a link to a pty.

    With `anywhere`, free ports and ptys are taken instead, and the rig's `devices` say which.
    """
    rig = Rig(devices, clock, broker)
    wires = rig.wires = Wires()
    served: dict[Hashable, Device] = {}

    def serve(device: Device) -> Device:
        emulator = rig.emulators[device.name]
        if not isinstance(emulator, ModbusEmulator | Talker):
            return emulator.serve(wires, anywhere)
        if (bus := bus_of(place_of(device))) not in served:
            served[bus] = _serve(wires, device, rig.ends[bus], anywhere)
        return dataclasses.replace(device, host=served[bus].host, port=served[bus].port, serial=served[bus].serial)

    try:
        rig.devices = tuple(map(serve, devices))
    except BaseException:
        stop_emulators(rig)
        raise
    wires.start()
    return rig


def stop_emulators(rig: Rig) -> None:
    rig.links.close()
    for emulator in rig.emulators.values():
        emulator.close()
    if rig.wires:
        rig.wires.stop()
        rig.wires = None


def _serve(wires: Wires, device: Device, end: Bus | Talker, anywhere: bool) -> Device:
    if not isinstance(end, Bus):
        return wires.serve(device, anywhere, _ignore, end.talk)
    if device.solarman or device.udp:
        return wires.serve(device, anywhere, end.answer_solarman if device.solarman else end.answer_datagram)
    return wires.serve(device, anywhere, end.answer_rtu if device.serial or device.rtu_over_tcp else end.answer_tcp)


def _ignore(pending: bytearray) -> bytes:
    pending.clear()
    return b""
