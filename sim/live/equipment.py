"""Typical equipment: devices for a site that names none, and the manner of each kind of device."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from drivers.device import EV_CURRENTS, GRID_CURRENTS
from edge.site import ASSET_TABLES, Site
from edge.site.broker import Broker
from edge.site.devices import Device, TopicReading, TopicSetpoint
from edge.site.kinds import tables_of
from sim.emulators.voice import Manner

_ROUGH = Manner(noise_kw=0.012, step_kw=0.001, step_a=0.1, step_soc=0.01, step_c=0.1, dropouts_a_day=1.0)
METER = replace(_ROUGH, period_s=2.0, delay_s=1.0, dead_s=0.0)
INVERTER = replace(_ROUGH, period_s=2.0, delay_s=0.5, dead_s=1.5, step_kw=0.01)
CHARGER = replace(_ROUGH, period_s=3.0, delay_s=0.5, dead_s=2.0, step_kw=0.01)
OTHER = replace(_ROUGH, period_s=5.0, delay_s=0.5, dead_s=1.0)


def manner_for(provided: Collection[str]) -> Manner:
    if "battery_kw" in provided or "pv_kw" in provided:
        return INVERTER
    return METER if "grid_kw" in provided else CHARGER if "plugged" in provided else OTHER


def equipped(site: Site, signals: Sequence[str] = ()) -> Site:
    """A site without devices gets MQTT devices: a "meter", a "pv", and one for each asset under the asset's name.

    `signals` are further readings of the meter, such as outdoor_c.
    """
    return replace(site, device=site.device or tuple(_typical(site, signals)), mqtt=site.mqtt or Broker())


def _typical(site: Site, signals: Sequence[str]) -> Iterator[Device]:
    loads = [table for kind in tables_of("load") for table in getattr(site, kind)]
    taken = {table.name for kind in ASSET_TABLES for table in getattr(site, kind)}

    def device(name: str, readings: Sequence[str], setpoints: Sequence[str] = (), asset: bool = True) -> Device:
        while not asset and name in taken:
            name += "_"
        root = f"{site.site.name}/{name}".replace("+", "%2B").replace("#", "%23")
        return Device(
            name=name,
            profile="mqtt",
            binds=(name,) if asset else (),
            phase_switching="ev_phases" in setpoints,
            readings={key: TopicReading(topic=f"{root}/{key}") for key in readings},
            setpoints={
                key: TopicSetpoint(topic=f"{root}/{key}/set", release=None if key.startswith("ev_") else "auto")
                for key in setpoints
            },
        )

    currents = GRID_CURRENTS[: site.grid.phases] if site.grid.fuse_a else ()
    yield device("meter", ["grid_kw", *currents, *signals], asset=False)
    pv = (["pv_kw"], ["pv_limit_kw"] * site.pv.curtailable) if site.pv else ([], [])
    hybrid = next((table for table in site.battery if table.hybrid_ac_kw), None)
    if site.pv and not hybrid:
        yield device("pv", *pv, asset=False)
    for battery in site.battery:
        readings, setpoints = pv if battery is hybrid else ([], [])
        yield device(battery.name, ["battery_kw", "soc", *readings], ["battery_kw", *setpoints])
    for ev in site.ev:
        readings = ["ev_kw", "plugged", *(EV_CURRENTS if site.grid.fuse_a else ()), *["ev_soc"] * bool(ev.capacity_kwh)]
        yield device(ev.name, readings, ["ev_current_a", *["ev_phases"] * ev.phase_switching])
    for load in loads:
        readings = ["power_kw", "on", *["temperature_c"] * (load in site.thermal)]
        yield device(load.name, readings, ["on", *["power_kw"] * (load not in site.deferrable)])
