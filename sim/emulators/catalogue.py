"""Which emulator stands in for which protocol."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from drivers.device import Clock
from drivers.errors import InputError
from drivers.profiles import shipped_paths
from drivers.protocols import named
from edge.site.devices import Device
from sim.emulators import streams
from sim.emulators.base import Emulator
from sim.emulators.profiled import Profiled
from sim.emulators.sunspec import Chain
from sim.emulators.topics import Topics

if TYPE_CHECKING:
    from drivers.mqtt.link import Link as BrokerLink

FIRST_METER_UNIT = 200  # as at Fronius
EMULATORS: dict[str, Callable[[Device, Clock], Emulator]] = {
    "modbus": Profiled,
    "dsmr": streams.Dsmr,
    "vedirect": streams.VeDirect,
}


def emulator_for(device: Device, site: Sequence[Device], clock: Clock, broker: "BrokerLink | None") -> Emulator:
    if device.profile == "sunspec":
        return Chain(device, clock, _sunspec_models(device, site))
    if device.profile == "mqtt":
        if broker is None:
            raise InputError(f"{device.name}: an MQTT device needs a broker; add an [mqtt] table")
        return Topics(device, clock, broker)
    if (protocol := device.load_profile().protocol) in EMULATORS:
        return EMULATORS[protocol](device, clock)
    return named(f"sim.emulators.{protocol.replace('-', '_')}:emulate")(device, clock)


def _sunspec_models(device: Device, site: Sequence[Device]) -> tuple[int, ...]:
    if _is_meter(device) or device.role in ("ev", "load"):
        return Chain.METER
    if device.role != "grid":
        return Chain.PV_ONLY if device.role == "pv" else Chain.DER
    metered_apart = any(other.role == "grid" and _is_meter(other) for other in site)
    return Chain.HYBRID[:-1] if metered_apart else Chain.HYBRID


def _is_meter(device: Device) -> bool:
    if device.profile == "sunspec":
        return (device.unit or 0) >= FIRST_METER_UNIT
    kind = "" if device.profile_file else shipped_paths()[device.profile].parent.name
    return (kind == "meters" and device.profile != "vedirect") or "grid_kw" in (device.readings or ())
