"""The entities that a site has in Home Assistant, and how each maps to the status document and to commands."""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from edge.core.assets.asset import number_within
from edge.core.assets.cars.wishes import MODES
from edge.core.wishes import AWAY_DAYS, BATTERY_DAYS
from edge.services.status import Document
from edge.site import Site
from edge.site.zones import iso_time

CAP_MINUTES = 120
CLEAR = "none"
_LONGEST_STATE = 255  # Home Assistant's limit
_LEARNT = {  # a name, a unit, its factor, and the digits to show
    "capacity_kwh": ("Measured capacity", "kWh", 1, 1),
    "round_trip": ("Measured round trip", "%", 100, 0),
    "capacity_kwh_per_c": ("Measured heat capacity", "kWh/K", 1, 2),
    "loss_kw_per_c": ("Measured heat loss", "W/K", 1000, 1),
}


class Entity(NamedTuple):
    """`key` is its field in the state message, and the last level of its command topic."""

    component: str
    key: str
    name: str
    options: Document  # for the discovery message
    read: Callable[[Document], Any] | None = None  # from the site's status, or from its asset's
    command: Callable[[str], tuple[str, Any]] | None = None  # from a payload to the controller's key and value
    counts: Callable[[Document], float | None] | None = None  # the power that an energy counter adds up


def site_entities(site: Site) -> list[Entity]:
    currency = site.site.currency
    price = {"state_class": "measurement", "suggested_display_precision": 3}
    price |= {"unit_of_measurement": f"{currency}/kWh"} if currency else {}
    money = {"state_class": "total", "suggested_display_precision": 2}
    money |= {"device_class": "monetary", "unit_of_measurement": currency} if currency else {}
    problem = {"device_class": "problem", "entity_category": "diagnostic"}
    cap = {"min": 0, "max": max(site.grid.import_limit_kw, 1), "step": 0.1, "mode": "box", "unit_of_measurement": "kW"}
    entities = [
        _power("grid_kw", "Grid power"),
        _power("load_kw", "House power"),
        _energy("import_kwh", "Grid import", "grid_kw", 1),
        _energy("export_kwh", "Grid export", "grid_kw", -1),
        Entity("sensor", "buy", "Buying price", price, _field("buy")),
        Entity("sensor", "sell", "Selling price", price, _field("sell")),
        Entity("sensor", "saving", "Saving", money, lambda status: status["saving"]["total"]),
        Entity("sensor", "state", "State", {}, _field("state")),
        _REASON,
        Entity("sensor", "plan", "Plan", {"device_class": "timestamp"}, _planned_at),
        Entity("binary_sensor", "problem", "Problem", problem, _ailing),
        Entity("switch", "paused", "Pause", {"icon": "mdi:pause"}, _flag("paused"), _pause),
        Entity("number", "import_cap_kw", "Import cap", cap, _cap_kw, _cap),
        Entity("button", "lift_import_cap", "Lift import cap", {}, command=lambda _: ("import_cap", None)),
        _time_left("away_days", "Away for", None),
    ]
    if site.pv:
        entities += [_power("pv_kw", "Solar power"), _energy("pv_kwh", "Solar energy", "pv_kw", 1)]
    return entities


def asset_entities(asset: Document) -> list[Entity]:
    own = {"battery": _battery, "ev": _car}.get(asset["kind"], _load)
    learnt = [_learnt(key) for key in asset.get("learnt", ()) if key in _LEARNT]
    return [_power("kw", "Power"), _REASON, *own(asset), *learnt]


def _battery(asset: Document) -> list[Entity]:
    return [
        _CHARGE,
        _energy("charged_kwh", "Energy charged", "kw", 1),
        _energy("discharged_kwh", "Energy discharged", "kw", -1),
        _percent_control("reserve_percent", "Reserve", "reserve_soc", asset["max_soc"]),
        _time_left("charge_hours", "Full within", "charge"),
        _time_left("hold_hours", "Hold for", "hold"),
        _time_left("discharge_hours", "Discharge for", "discharge"),
    ]


def _car(asset: Document) -> list[Entity]:
    clock = {
        "pattern": "^(([01]?[0-9]|2[0-3]):[0-5][0-9])?$",
        "max": 5,
        "icon": "mdi:clock-outline",
        "command_template": "{{ value or '" + CLEAR + "' }}",  # an empty message is no command
    }
    energy = {"unit_of_measurement": "kWh", "device_class": "energy"}
    target = {"min": 0, "max": 100_000, "step": 0.1, "mode": "box", "unit_of_measurement": "kWh"}
    entities = [
        _energy("charged_kwh", "Energy charged", "kw", 1),
        Entity("binary_sensor", "plugged", "Plug", {"device_class": "plug"}, _flag("plugged")),
        Entity("sensor", "shortfall_kwh", "Expected shortfall", energy, _field("shortfall_kwh")),
        Entity("select", "mode", "Mode", {"options": list(MODES)}, _field("mode"), lambda text: ("mode", text)),
        Entity("text", "ready_by", "Ready by", clock, lambda car: car["ready_by"] or "", _ready_by),
        Entity("number", "target_kwh", "Target energy", target, _field("target_kwh"), _target_kwh),
    ]
    if asset["capacity_kwh"]:
        entities += [_CHARGE, _percent_control("target_percent", "Target charge", "target_soc", 1.0)]
        entities.append(_energy("discharged_kwh", "Energy discharged", "kw", -1))
    return entities


def _load(asset: Document) -> list[Entity]:
    entities = [_energy("kwh", "Energy", "kw", -1 if asset["kind"] == "generator" else 1)]
    if asset["kind"] == "thermal":
        options = _measurement("temperature", "°C", 1)
        entities.append(Entity("sensor", "temperature_c", "Temperature", options, _field("temperature_c")))
    if asset["kind"] == "deferrable":
        entities.append(Entity("button", "run_now", "Run now", {}, command=lambda _: ("run_within_hours", 0)))
    return entities


def _measurement(device_class: str, unit: str, digits: int) -> Document:
    options = {"device_class": device_class, "unit_of_measurement": unit, "state_class": "measurement"}
    return options | {"suggested_display_precision": digits}


def _power(key: str, name: str) -> Entity:
    return Entity("sensor", key, name, _measurement("power", "kW", 2), _field(key))


def _energy(key: str, name: str, power_key: str, sign: int) -> Entity:
    def power_kw(values: Document) -> float | None:
        return None if values[power_key] is None else max(sign * values[power_key], 0.0)

    options = _measurement("energy", "kWh", 2) | {"state_class": "total_increasing"}
    return Entity("sensor", key, name, options, counts=power_kw)


def _percent_control(key: str, name: str, setting: str, highest: float) -> Entity:
    def command(text: str) -> tuple[str, float | None]:
        if text.lower() == CLEAR:
            return setting, None
        return setting, min(number_within(_decoded(text), 0, round(100 * highest, 3), key) / 100, highest)

    options = {"min": 0, "max": round(100 * highest, 3), "step": 1, "unit_of_measurement": "%"}
    return Entity("number", key, name, options, _percent(setting), command)


def _time_left(key: str, name: str, kind: str | None) -> Entity:
    """A battery's wish of one `kind`, or else being away. It counts down, and zero ends it."""
    unit, unit_s, most = ("h", 3600, 24 * BATTERY_DAYS) if kind else ("d", 86400, AWAY_DAYS)

    def read(values: Document) -> float:
        wish = values.get("wish") if kind else {"kind": None, "until_s": values["away_until_s"] or 0}
        left_s = wish["until_s"] - values["time_s"] if wish and wish["kind"] == kind else 0
        return min(math.ceil(10 * max(left_s, 0) / unit_s) / 10, most)

    def command(text: str) -> tuple[str, Any]:
        value = _decoded(text)
        if not isinstance(value, dict | None):
            minutes = number_within(value, 0, most, key) * unit_s / 60
            value = {"minutes": minutes} if minutes else None
        return ("wish", value if value is None else value | {"kind": kind}) if kind else ("away", value)

    options = {"min": 0, "max": most, "step": 0.1, "mode": "box", "unit_of_measurement": unit, "icon": "mdi:timer-sand"}
    return Entity("number", key, name, options, read, command)


def _learnt(key: str) -> Entity:
    name, unit, factor, digits = _LEARNT[key]

    def read(values: Document) -> float | None:
        measured = values["learnt"][key]["measured"]
        return None if measured is None else round(factor * measured, 5)

    options = {"unit_of_measurement": unit, "state_class": "measurement", "suggested_display_precision": digits}
    return Entity("sensor", f"learnt_{key}", name, options | {"entity_category": "diagnostic"}, read)


def _field(key: str) -> Callable[[Document], Any]:
    return lambda values: values.get(key)


def _flag(key: str) -> Callable[[Document], str | None]:
    return lambda values: None if values[key] is None else "ON" if values[key] else "OFF"


def _percent(key: str) -> Callable[[Document], float | None]:
    return lambda values: None if values[key] is None else round(100 * values[key], 1)


def _ailing(status: Document) -> str:
    return "OFF" if all(part["ok"] for parts in status["health"].values() for part in parts.values()) else "ON"


def _planned_at(status: Document) -> str | None:
    return status["plan"] and iso_time(status["plan"]["made_s"], status["timezone"])


def _cap_kw(status: Document) -> float | None:
    """What is in force, which is never above the entity's maximum."""
    return status["import_cap"] and max(min(status["import_cap"]["kw"], status["import_limit_kw"]), 0.0)


def _decoded(text: str) -> Any:
    """JSON, where it is that. Other text is left for the controller to refuse in its own words."""
    try:
        return None if text.lower() == CLEAR else json.loads(text)
    except (ValueError, RecursionError):
        return text


def _pause(text: str) -> tuple[str, Any]:
    if text.upper() not in ("ON", "OFF"):
        raise ValueError("paused must be ON or OFF")
    return "paused", text.upper() == "ON"


def _cap(text: str) -> tuple[str, Any]:
    value = _decoded(text)
    return "import_cap", value if isinstance(value, dict | None) else {"kw": value, "minutes": CAP_MINUTES}


def _ready_by(text: str) -> tuple[str, Any]:
    return "ready_by", _decoded(text)


def _target_kwh(text: str) -> tuple[str, Any]:
    return "target_kwh", _decoded(text)


_REASON = Entity("sensor", "reason", "Reason", {}, lambda values: values["reason"][:_LONGEST_STATE])
_CHARGE = Entity("sensor", "soc_percent", "Charge", _measurement("battery", "%", 0), _percent("soc"))
