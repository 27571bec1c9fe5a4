"""Proposes a site from what Home Assistant knows, starting at its Energy dashboard."""

import contextlib
import json
import re
import time
import tomllib
from pathlib import Path

import numpy as np

from drivers.homeassistant import INTEGRATIONS
from drivers.homeassistant.connection import Connection, Refused, Server
from drivers.homeassistant.mirror import State
from drivers.homeassistant.readings import as_number
from drivers.homeassistant.series.dashboard import Terms, read_dashboard
from drivers.homeassistant.series.rows import price_factor
from drivers.homeassistant.series.statistics import HOUR_S, Statistics
from edge.commands.init.meters import Meters, hourly
from edge.commands.init.questions import Answers

_PATIENCE_S = 120.0
_WEEK_S, _YEAR_S = 7 * 86400, 365 * 86400
_USUAL_PV_KW, _USUAL_BATTERY_KWH = 5.0, 10.0
_NOUNS = {"grid_kw": "grid power", "pv_kw": "solar power", "battery_kw": "battery power", "soc": "battery charge"}
# By integration: the unique id, which no language changes, of the entity that stands for its prices.
_PRICE_IDS = {
    "tibber": r"[0-9a-f-]{36}",
    "octopus_energy": r"octopus_energy_electricity_(?!.*export).*_current_rate",
    "epex_spot": r"(?i).*(total|net) price",
    "nordpool": r".*-current_price|nordpool_.*",
}
_WHOLESALE = ("nordpool",)


def propose(server: Server, token_file: Path) -> Answers:
    """Answers to init's questions, with further `tables` for the site file and `notes` for the owner."""
    with contextlib.closing(Connection(server, _PATIENCE_S)) as connection:
        proposal = _Proposal(connection)
        proposal.tables.append(f"[home_assistant]\nurl = {_text(server.url)}\ntoken_file = {_text(token_file)}\n")
        proposal.add_equipment()
        proposal.add_prices()
        proposal.add_sun_forecast()
    return proposal.answers | {"tables": proposal.tables, "notes": proposal.notes}


class _Proposal:
    def __init__(self, connection: Connection) -> None:
        config = connection.ask("get_config")
        self.answers: Answers = {"timezone": config["time_zone"], "currency": config.get("currency") or ""}
        self.tables: list[str] = []
        self.notes: list[str] = []
        self._connection, self._dashboard = connection, read_dashboard(connection)
        self._states = {s["entity_id"]: State(s["state"], s["attributes"]) for s in connection.ask("get_states")}
        self._entries = {}
        with contextlib.suppress(Refused):
            self._entries = {entry["entity_id"]: entry for entry in connection.ask("config/entity_registry/list")}
        self._week = self._statistics(_WEEK_S)
        devices = {name: entry.get("device_id") for name, entry in self._entries.items()}
        self._meters = Meters(self._states, devices, self._week)

    def _statistics(self, span_s: int) -> Statistics:
        end_s = int(time.time()) // HOUR_S * HOUR_S
        return Statistics(self._connection, end_s - span_s, end_s)

    def add_equipment(self) -> None:
        counters, integration = self._dashboard.counters, self._integration()
        if not counters:
            self.notes.append("The Energy dashboard is not set up, so the sensors could only be chosen by their names.")
        keys = [key for key in ("grid_kw", "pv_kw", "battery_kw") if key in ("grid_kw", *counters) or not counters]
        found = {key: self._power(key) for key in keys}
        if "battery_kw" in counters or found.get("battery_kw", [()])[0]:
            socs = [(name, 1) for name in self._dashboard.socs]
            level = socs or self._meters.charge_level(counters.get("battery_kw") or found["battery_kw"][0])
            found["soc"] = level, "from the Energy dashboard" if socs else "chosen by its name"
        lines = [f"integration = {_text(integration)}"] if integration else []
        for key, (terms, origin) in found.items():
            if terms and not (integration and origin.startswith("chosen")):
                lines.append(f"readings.{key} = {_spelled(terms, mean=key == 'soc')}  # {origin}")
                self.notes.append(f"The {_NOUNS[key]} is {_spelled(terms)}, {origin}.")
            elif not integration and (key in counters or key in ("grid_kw", "soc")):
                lines.append(f'# readings.{key} = "sensor.NAME"')
                self.notes.append(f"No sensor of the {_NOUNS[key]} was found: name one as readings.{key}.")
        lines = ["[[device]]", 'name = "home-assistant"', 'profile = "home-assistant"', *lines]
        if not (integration or any(terms for terms, _ in found.values())):
            lines = ["# " + line.removeprefix("# ") for line in lines]
        self.tables.append("\n".join([*lines, ""]))
        if "pv_kw" in counters or found.get("pv_kw", [()])[0]:
            self._size_pv()
        if "soc" in found or integration:
            self._size_battery(found["soc"][0] if "soc" in found else [])
            self.notes.append(
                f"The battery is steered through the {integration} mapping; the manual says what to enable for it."
                if integration
                else f"Nothing steers the battery yet: give its device modes, setpoints.battery_kw, or an integration "
                f"({', '.join(INTEGRATIONS)})."
            )

    def _power(self, key: str) -> tuple[Terms, str]:
        counters, named = self._dashboard.counters.get(key, []), self._dashboard.powers.get(key, [])
        if named and all(name in self._states for name, _ in named):
            return named, "from the Energy dashboard"
        if matched := self._meters.by_statistics(key, counters):
            return matched, "whose last week adds up to the Energy dashboard's"
        return self._meters.by_name(key, counters), "chosen by its name; check it and its sign"

    def _integration(self) -> str:
        """A mapping whose readings and controls are all there."""
        for name, path in INTEGRATIONS.items():
            mapping = tomllib.loads(path.read_text())
            steered = {key for steps in mapping["modes"].values() for key in steps if not isinstance(steps[key], dict)}
            if {mapping["readings"]["soc"], *steered} <= self._states.keys():
                return name
        return ""

    def _size_pv(self) -> None:
        seen_kw = self._statistics(_YEAR_S).total(self._dashboard.counters.get("pv_kw", []), "change")
        seen_kw = hourly(seen_kw)[~np.isnan(hourly(seen_kw))]
        peak_kw = 1.2 * float(np.percentile(seen_kw, 99.8)) if len(seen_kw) else 0.0
        has_summer = len(seen_kw) > 270 * 24 and peak_kw > 0.1
        self.answers["pv_kw"] = round(peak_kw if has_summer else max(peak_kw, _USUAL_PV_KW), 1)
        self.notes.append("peak_kw in [pv] is an estimate: set it to the panels' rating.")

    def _size_battery(self, socs: Terms) -> None:
        power_kw = self._week.total(self._dashboard.counters.get("battery_kw", []), "change")
        soc = hourly(self._week.total([(name, 0.01 / len(socs)) for name, _ in socs], "mean"))
        moved_kwh, moved_soc = np.convolve(hourly(power_kw), [0.5, 0.5], "valid"), np.diff(soc)
        known = ~np.isnan(moved_kwh + moved_soc)
        capacity_kwh = _USUAL_BATTERY_KWH
        if abs(moved_soc[known]).sum() > 1 and moved_kwh[known] @ moved_soc[known] > 0:
            capacity_kwh = float(moved_kwh[known] @ moved_soc[known] / (moved_soc[known] @ moved_soc[known]))
        self.answers["battery_kwh"] = max(round(capacity_kwh, 1), 0.1)
        self.notes.append("The battery's capacity and powers are estimates: set them from its data sheet.")

    def add_prices(self) -> None:
        prices = {"buy": self._price_entity()} | self._dashboard.prices
        for series, price in prices.items():
            if isinstance(price, int | float):
                self.answers[series] = price
            elif price in self._states:
                self._add_price_feed(series, price)
        if not (prices["buy"] in self._states or "buy" in self.answers):
            self.notes.append("No buying price was found: set it in [tariff].")

    def _add_price_feed(self, series: str, entity: str) -> None:
        state = self._states[entity]
        if (now := as_number(state.state)) is not None and now > 0:  # for as long as the feed has nothing
            self.answers[series] = round(now * price_factor(str(state.attributes.get("unit_of_measurement"))), 4)
        if series == "buy":
            self.answers["prices"] = {"source": "home-assistant", "entity": entity}
        else:
            self.tables.append(f'[[feed]]\nsource = "home-assistant"\nentity = {_text(entity)}\n\n[feed.sell]\n')
        bare = series == "buy" and self._entries.get(entity, {}).get("platform") in _WHOLESALE
        remedy = " They may be the bare market's: add your markup and VAT in [feed.buy]." * bare
        self.notes.append(f"The {series}ing prices are those of {entity}.{remedy}")

    def _price_entity(self) -> str:
        return next(filter(None, (self._entity_of(*known) for known in _PRICE_IDS.items())), "")

    def _entity_of(self, platform: str, unique_id: str) -> str:
        for name, entry in self._entries.items():
            fits = entry.get("platform") == platform and re.fullmatch(unique_id, str(entry.get("unique_id")))
            if fits and name.startswith("sensor.") and name in self._states:
                return name
        return ""

    def add_sun_forecast(self) -> None:
        detailed = (name for name, state in self._states.items() if "detailedForecast" in state.attributes)
        entity = self._entity_of("solcast_solar", ".*forecast_today")
        entity = entity or next((name for name in detailed if name.endswith("_forecast_today")), "")
        if entity and "pv_kw" in self.answers:
            self.tables.append(f'[[feed]]\nsource = "home-assistant"\nentity = {_text(entity)}\ngives = "pv_kw"\n')
            self.notes.append(f"The solar forecast is that of {entity}.")


def _text(value: object) -> str:
    return json.dumps(str(value), ensure_ascii=False)


def _spelled(terms: Terms, mean: bool = False) -> str:
    names = [_text("-" * (sign < 0) + name) for name, sign in terms]
    if len(names) == 1:
        return names[0]
    return f"[{', '.join(f'{{ entity = {name}, scale = {1 / len(names):.4g} }}' if mean else name for name in names)}]"
