"""From the devices' samples to one tick's `Readings`, and from its `Commands` back to each device's setpoints."""

from edge.core.tick.readings import Readings
from edge.core.wiring.cadence import Cadence
from edge.core.wiring.freshness import Freshness

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Collection, Mapping, Sequence
    from typing import Any

    from edge.core.tick.state import Commands, Values
    from edge.core.wiring.station import Station
    from edge.site import Site
    from edge.site.home import Battery

_METER_KEYS = ("grid_kw", "grid_kvar", "grid_l1_a", "grid_l2_a", "grid_l3_a", "month_peak_kw")
_SITE_KEYS = _METER_KEYS + ("grid_available", "import_cap_kw", "dimmed", "outdoor_c")
_ASLEEP_KW = 0.05  # a device that falls silent below this has only gone to rest


class Tie:
    """Between an asset and the devices that may serve it. The first of its `readings` is its power."""

    def __init__(
        self,
        asset: str,
        devices: "Sequence[str]",
        readings: "Sequence[str]",
        setpoints: "Sequence[str]",
        accepts: "Callable[[Collection[str]], bool] | None" = None,
    ) -> None:
        self.asset, self.devices, self.readings, self.setpoints = asset, devices, readings, setpoints
        self.accepts = accepts
        self.serving: list[Station] = []
        self.steering: list[
            Station
        ] = []  # only the first is given setpoints, or the asset would run at twice its power
        self.measured = False  # whether any of them has a reading of its power
        self.last_kw = self.ordered_kw = 0.0

    def find(self, stations: "Sequence[Station]") -> None:
        named = [station for station in stations if station.name in self.devices]
        self.serving = [station for station in named if not self.accepts or self.accepts(station.provides)]
        self.steering = [it for it in self.serving if any(key in it.controls for key in self.setpoints)]
        self.measured = any(self.readings[0] in station.provides for station in self.serving)


class Wiring:
    def __init__(self, site: "Site", stations: "Sequence[Station]", ties: "Sequence[Tie]", read_only: bool) -> None:
        control = site.control
        self.stations, self._ties, self._read_only = stations, ties, read_only
        self._batteries = {table.name: table for table in site.battery}
        self._curtailable = bool(site.pv and site.pv.curtailable)
        self._freshness = Freshness(stations, max(control.stale_seconds, 2 * control.tick_seconds))
        self._believed: dict[str, Values] = {}
        self._last_pv_kw: dict[str, float] = {}
        self._abilities: object = None
        self._load_kw: float | None = None
        self._cadences: dict[tuple[str, str], Cadence] = {}
        self._elapsed_s = 0.0
        self.counted_socs: dict[str, float] | None = None  # of batteries whose devices report none; None to not count
        self.metered = True

    def freeze(self, time_s: int, elapsed_s: float) -> Readings:
        """`elapsed_s` is since the last call, by a steady clock."""
        self._pair()
        self._elapsed_s = elapsed_s
        batteries = {
            station.name: (self._batteries[tie.asset].capacity_kwh, tie.ordered_kw)
            for tie in self._ties
            if tie.asset in self._batteries
            for station in tie.serving
        }
        self._believed = self._freshness.believed(elapsed_s, self._load_kw, batteries)
        site, meter = self._gather(self.stations, _SITE_KEYS)
        self._add_pv(site)
        assets, assets_kw = {}, 0.0
        for tie in self._ties:
            values = assets[tie.asset] = self._asset(tie)
            assets_kw += values.get(tie.readings[0], 0.0)
        if not self.metered:  # then all that is known to flow is all that flows
            site["grid_kw"] = assets_kw - site.get("pv_kw", 0.0)
        grid_kw = site.get("grid_kw")
        if meter:
            site["age_s"], site["meter_unproven"] = (
                self._age_s(meter, "grid_kw"),
                meter.name in self._freshness.unproven,
            )
        known = grid_kw is not None and not site["pv_partial"] and not any(it["lost"] for it in assets.values())
        self._load_kw = site["grid_kw"] + site.get("pv_kw", 0.0) - assets_kw if known else None
        return Readings(time_s, site, assets)

    def _pair(self) -> None:
        """What a device reads and controls shows only once it has answered."""
        abilities = [(station.provides, station.controls, station.known) for station in self.stations]
        if abilities != self._abilities:
            self._abilities = abilities
            self.metered = any("grid_kw" in station.provides or not station.known for station in self.stations)
            for tie in self._ties:
                tie.find(self.stations)

    def _gather(self, stations: "Sequence[Station]", keys: "Sequence[str]") -> "tuple[Values, Station | None]":
        """Each key from the first device that has it, and the one that had the first key."""
        found: Values = {}
        source = None
        for station in stations:
            for key, value in self._believed.get(station.name, {}).items():
                if value is not None and key in keys and key not in found:
                    found[key] = value
                    source = station if key == keys[0] else source
        return found, source

    def _age_s(self, station: "Station", key: str) -> float:
        """As the driver knows it, or else as the value's own changes suggest."""
        age_s, ages_s = self._freshness.ages_s[station.name]
        cadence = self._cadences.get((station.name, key))
        if cadence is None:
            cadence = self._cadences[station.name, key] = Cadence(station.reports_changes)
        may_be_slow = station.reports_changes or key == "grid_kw"
        guessed_s = cadence.age_s(self._believed[station.name][key], self._elapsed_s, may_be_slow)
        told_s = ages_s.get(key)
        return max(age_s, guessed_s) if told_s is None or (key == "grid_kw" and guessed_s > told_s) else age_s + told_s

    def _asset(self, tie: Tie) -> "Values":
        values, source = self._gather(tie.serving, tie.readings)
        table = self._batteries.get(tie.asset)
        if source:
            tie.last_kw, values["age_s"] = values[tie.readings[0]], self._age_s(source, tie.readings[0])
        # A charger may have nothing to say until it first charges. A battery that is let go soon has.
        values["lost"] = tie.measured and not source and (table is not None or abs(tie.last_kw) > _ASLEEP_KW)
        if table:
            socs = self.counted_socs
            if source and socs is not None and all(it.known and "soc" not in it.provides for it in tie.serving):
                values["soc"] = socs[tie.asset] = _counted(table, socs.get(tie.asset), tie.last_kw, self._elapsed_s)
                values["soc_counted"] = True
            obeys = tie.steering and tie.steering[0].name in self._believed and tie.steering[0].obeys()
            values["keeps_band"] = obeys and tie.steering[0].keeps_band
            values["unsteerable"] = not (self.metered and (obeys or self._read_only))
        return values

    def _add_pv(self, site: "Values") -> None:
        """The sum of the inverters that are heard. One that is lost while producing makes it `pv_partial`."""
        site["pv_partial"], site["pv_age_s"] = False, 0.0
        for station in self.stations:
            name = station.name
            kw = self._believed.get(name, {}).get("pv_kw")
            if kw is not None:
                self._last_pv_kw[name], site["pv_age_s"] = kw, max(site["pv_age_s"], self._age_s(station, "pv_kw"))
            if kw is not None or self._last_pv_kw.get(name, _ASLEEP_KW) < _ASLEEP_KW:
                site["pv_kw"] = site.get("pv_kw", 0.0) + (kw or 0.0)
            elif "pv_kw" in station.provides:
                site["pv_partial"] = True

    def route(self, commands: "Commands") -> "dict[str, Any]":
        """Setpoints by device. None in a setpoint's place hands that function back."""
        self._pair()
        orders: dict[str, Values] = {station.name: {} for station in self.stations}
        for tie in self._ties:
            setpoints = commands.assets.get(tie.asset) or {}
            tie.ordered_kw = 0.0 if self._read_only else setpoints.get("battery_kw", 0.0)
            for key in tie.setpoints if tie.steering else ():
                orders[tie.steering[0].name][key] = setpoints.get(key)
        if self._curtailable:
            for name, limit_kw in self._pv_limits_kw(commands.pv_limit_kw).items():
                orders[name]["pv_limit_kw"] = limit_kw
        return orders

    def _pv_limits_kw(self, limit_kw: "float | None") -> "Mapping[str, float | None]":
        names = [station.name for station in self.stations if "pv_limit_kw" in station.controls]
        if limit_kw is None:
            return dict.fromkeys(names)
        outputs_kw = {name: it["pv_kw"] for name, it in self._believed.items() if it.get("pv_kw") is not None}
        unsteered_kw = sum(kw for name, kw in outputs_kw.items() if name not in names)
        # An inverter that is not heard shows as less load, so it needs no share while others are heard.
        sharing = {name: max(outputs_kw[name], 0.0) for name in names if name in outputs_kw}
        if not sharing and len(names) == 1:  # a device that only limits, while another measures
            return {names[0]: limit_kw}
        return split_limit(max(limit_kw - unsteered_kw, 0.0), sharing or dict.fromkeys(names, 0.0))

    def doubt(self, name: str) -> str:
        """Why a device's readings were not used in the last tick, or nothing."""
        return self._freshness.doubts.get(name, "")

    def problems(self) -> "list[str]":
        """What is amiss in the pairing of devices and assets. That shows only once every device has answered."""
        if not all(station.reads for station in self.stations):
            return []
        found = []
        for tie in self._ties:
            if not tie.steering:
                found.append(f"no device can control {tie.asset}")
            elif len(tie.steering) > 1:
                names = " and ".join(station.name for station in tie.steering)
                found.append(f"{names} could each control {tie.asset}, but only the first does")
        if self._batteries and not self.metered:
            found.append("no device measures the grid, so batteries stay under their own control")
        if self._curtailable and not any("pv_limit_kw" in station.controls for station in self.stations):
            found.append("the PV is curtailable, but no device can limit it")
        return found


def _counted(table: "Battery", soc: "float | None", kw: float, elapsed_s: float) -> float:
    stored_kw = kw * table.charge_efficiency if kw > 0 else kw / table.discharge_efficiency
    soc = (table.initial_soc if soc is None else soc) + stored_kw * elapsed_s / 3600 / table.capacity_kwh
    return min(max(soc, 0.0), 1.0)


def split_limit(limit_kw: float, outputs_kw: "Mapping[str, float]") -> "dict[str, float]":
    """Cuts fall in proportion to output. Room is shared evenly, so what a shaded roof leaves soon goes to the rest."""
    total_kw = sum(outputs_kw.values())
    if limit_kw < total_kw:
        return {name: kw * limit_kw / total_kw for name, kw in outputs_kw.items()}
    return {name: kw + (limit_kw - total_kw) / len(outputs_kw) for name, kw in outputs_kw.items()}
