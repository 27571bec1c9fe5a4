"""From the devices' samples to one tick's `Readings`, and from its `Commands` back to each device's setpoints."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from drivers.device import GRID_FLOWS, Setpoints, Values
from edge.core.tick.state import Commands, Readings
from edge.runtime.buses import Station
from edge.runtime.freshness import Freshness
from edge.site import Site
from edge.site.bindings import BATTERIES, Binding, bindings_for

_SITE_KEYS = (*GRID_FLOWS, "grid_available", "import_cap_kw", "dimmed", "outdoor_c", "month_peak_kw")
_DIMMED_KW = 4.2  # what a German grid operator must leave to a dimmed connection (§14a EnWG)
_ASLEEP_KW = 0.05  # an inverter that falls silent below this has shut down for the night


class Wiring:
    def __init__(self, site: Site, stations: Sequence[Station], read_only: bool) -> None:
        control = site.control
        self._stations = {station.name: station for station in stations}
        self._bindings = bindings_for(site)
        self._batteries = {table.name: table for table in site.battery}
        self._read_only, self._tick_h = read_only, control.tick_seconds / 3600
        self._import_limit_kw = site.grid.import_limit_kw
        self._curtailable = bool(site.pv and site.pv.curtailable)
        self._freshness = Freshness(stations, max(control.stale_seconds, 2 * control.tick_seconds))
        self._believed: dict[str, Values] = {}
        self._ordered_kw: dict[str, float] = {}
        self._last_pv_kw: dict[str, float] = {}
        self._meter: tuple[float | None, float] = (None, 0.0)  # its last value, and since when
        self.counted_socs: dict[str, float] = {}  # of batteries whose devices report none
        self.metered = True

    def freeze(self, time_s: int, now_s: float) -> Readings:
        """`now_s` is by the steady clock."""
        batteries = {
            station.name: (table.capacity_kwh, self._ordered_kw.get(table.name, 0.0))
            for binding in self._bindings
            if (table := self._batteries.get(binding.asset))
            for station in self._serving(binding)
        }
        believed = self._believed = self._freshness.believed(now_s, batteries)
        stations = self._stations.values()
        self.metered = any("grid_kw" in station.provides or not station.known for station in stations)
        site: dict[str, Any] = {key: _first(believed.values(), key) for key in _SITE_KEYS} | self._pv()
        if site["import_cap_kw"] is None and site["dimmed"] is not None:
            site["import_cap_kw"] = _DIMMED_KW if site["dimmed"] else self._import_limit_kw
        assets = {binding.asset: self._asset(binding, now_s) for binding in self._bindings}
        if not self.metered:  # then all that is known to flow is all that flows
            flows_kw = [assets[binding.asset].get(binding.family.readings[0]) or 0.0 for binding in self._bindings]
            site["grid_kw"] = sum(flows_kw) - (site["pv_kw"] or 0.0)
        if site["grid_kw"] != self._meter[0]:
            self._meter = (site["grid_kw"], now_s)
        site["meter_age_s"] = now_s - self._meter[1]
        return Readings(time_s, site, assets)

    def _serving(self, binding: Binding) -> list[Station]:
        return [station for name in binding.devices if binding.accepts((station := self._stations[name]).provides)]

    def _steering(self, binding: Binding) -> Station | None:
        """Only one device is given an asset's setpoints, or the asset would run at twice its power."""
        return next((s for s in self._serving(binding) if not s.controls.isdisjoint(binding.family.setpoints)), None)

    def _asset(self, binding: Binding, now_s: float) -> dict[str, Any]:
        serving = self._serving(binding)
        heard = [self._believed[station.name] for station in serving if station.name in self._believed]
        values = {key: value for key in binding.family.readings if (value := _first(heard, key)) is not None}
        steering = self._steering(binding)
        if binding.family is BATTERIES:
            if "battery_kw" in values and all(s.known and "soc" not in s.provides for s in serving):
                values["soc"] = self._count_charge(binding.asset, values["battery_kw"])
            obeys = steering and steering.name in self._believed and now_s >= steering.distrusted_until_s
            values["unsteerable"] = not (self.metered and (obeys or self._read_only))
        return values

    def _count_charge(self, name: str, kw: float) -> float:
        table = self._batteries[name]
        stored_kw = kw * table.charge_efficiency if kw > 0 else kw / table.discharge_efficiency
        soc = self.counted_socs.get(name, table.initial_soc) + stored_kw * self._tick_h / table.capacity_kwh
        self.counted_socs[name] = min(max(soc, 0.0), 1.0)
        return self.counted_socs[name]

    def restore_counts(self, socs: Mapping[str, float]) -> None:
        self.counted_socs = {name: float(soc) for name, soc in socs.items()}

    def _pv(self) -> dict[str, Any]:
        """The sum of the inverters that are heard. One that is lost while producing makes it `pv_partial`."""
        known_kw, partial = [], False
        for name, station in self._stations.items():
            if (kw := self._believed.get(name, {}).get("pv_kw")) is not None:
                self._last_pv_kw[name] = kw
                known_kw.append(kw)
            elif self._last_pv_kw.get(name, _ASLEEP_KW) < _ASLEEP_KW:
                known_kw.append(0.0)
            elif "pv_kw" in station.provides:
                partial = True
        return {"pv_kw": sum(known_kw) if known_kw else None, "pv_partial": partial}

    def route(self, commands: Commands) -> dict[str, Setpoints | None]:
        """Setpoints by device. None in a setpoint's place hands that function back."""
        orders: dict[str, Values] = {name: {} for name in self._stations}
        untaken_kw: dict[str, float] = {}
        for binding in self._bindings:
            setpoints = commands.assets.get(binding.asset) or {}
            self._ordered_kw[binding.asset] = 0.0 if self._read_only else setpoints.get("battery_kw", 0.0)
            if station := self._steering(binding):
                orders[station.name] |= {key: setpoints.get(key) for key in binding.family.setpoints}
                untaken_kw[station.name] = untaken_kw.get(station.name, 0.0) + setpoints.get("untaken_kw", 0.0)
        if self._curtailable:
            for name, limit_kw in self._pv_limits_kw(commands.pv_limit_kw).items():
                # A hybrid limits its AC output, to this less the battery's order: no shortfall reaches the grid.
                orders[name]["pv_limit_kw"] = None if limit_kw is None else limit_kw + untaken_kw.get(name, 0.0)
        return dict(orders)

    def _pv_limits_kw(self, limit_kw: float | None) -> Mapping[str, float | None]:
        names = [name for name, station in self._stations.items() if "pv_limit_kw" in station.controls]
        if limit_kw is None:
            return dict.fromkeys(names)
        outputs_kw = {name: kw for name, values in self._believed.items() if (kw := values.get("pv_kw")) is not None}
        unsteered_kw = sum(kw for name, kw in outputs_kw.items() if name not in names)
        # An inverter that is not heard shows as less load, so it needs no share while others are heard.
        sharing = {name: max(outputs_kw[name], 0.0) for name in names if name in outputs_kw}
        if not sharing and len(names) == 1:  # a device that only limits, while another measures
            return {names[0]: limit_kw}
        return split_limit(max(limit_kw - unsteered_kw, 0.0), sharing or dict.fromkeys(names, 0.0))

    def doubt(self, name: str) -> str:
        """Why a device's readings were not used in the last tick, or nothing."""
        return self._freshness.doubts.get(name, "")

    def problems(self) -> list[str]:
        """What is amiss in the pairing of devices and assets. That shows only once every device has answered."""
        if not all(station.reads for station in self._stations.values()):
            return []
        found = []
        for binding in self._bindings:
            steering = [s.name for s in self._serving(binding) if not s.controls.isdisjoint(binding.family.setpoints)]
            if not steering:
                found.append(f"no device can control {binding.asset}")
            elif len(steering) > 1:
                found.append(f"{' and '.join(steering)} could each control {binding.asset}, but only the first does")
        if self._batteries and not self.metered:
            found.append("no device measures the grid, so batteries stay under their own control")
        if self._curtailable and not any("pv_limit_kw" in station.controls for station in self._stations.values()):
            found.append("the PV is curtailable, but no device can limit it")
        return found


def split_limit(limit_kw: float, outputs_kw: Mapping[str, float]) -> dict[str, float]:
    """Cuts fall in proportion to output. Room is shared evenly, so what a shaded roof leaves soon goes to the rest."""
    total_kw = sum(outputs_kw.values())
    if limit_kw < total_kw:
        return {name: kw * limit_kw / total_kw for name, kw in outputs_kw.items()}
    return {name: kw + (limit_kw - total_kw) / len(outputs_kw) for name, kw in outputs_kw.items()}


def _first(sources: Iterable[Values], key: str) -> Any:
    for values in sources:
        if (value := values.get(key)) is not None:
            return value
    return None
