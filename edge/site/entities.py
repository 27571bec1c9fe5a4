"""A [[device]] whose readings and setpoints are entities of Home Assistant."""

import re
import tomllib
from typing import Any

from drivers.device import FLAGS
from drivers.homeassistant import INTEGRATIONS
from drivers.homeassistant.controls import PLACEHOLDER
from drivers.homeassistant.modes import MODES
from drivers.homeassistant.readings import as_number, units_of
from drivers.homeassistant.writer import NUMBERS, SELECTS, SWITCHES, TRIGGERS, domain
from edge.site.devices import Device
from edge.site.schema import Problems, Table, key, suggestion
from edge.site.web import ENTITY_ID, entity_id

_SETTABLE = (*NUMBERS, *SELECTS, *SWITCHES, "script")


def _terms(raw: Any) -> Any:
    """One entity or several, each a table or a bare name. A minus before the name turns its sign."""

    def term(entry: Any) -> Any:
        table = {"entity": entry} if isinstance(entry, str) else entry
        if isinstance(table, dict) and str(table.get("entity")).startswith("-"):
            scale = table.get("scale", 1)
            return table | {"entity": table["entity"][1:], "scale": -scale if isinstance(scale, int | float) else scale}
        return table

    if not isinstance(raw, dict):
        return raw
    if [] in raw.values():
        raise ValueError("an empty list names no entity")
    return {name: [term(e) for e in (entry if isinstance(entry, list) else [entry])] for name, entry in raw.items()}


def _words(raw: Any) -> Any:
    return [raw] if isinstance(raw, str) else raw


def _spelled(raw: Any) -> Any:
    if isinstance(raw, bool):
        return "on" if raw else "off"
    return str(raw) if isinstance(raw, int | float) else raw


def _recipes(raw: Any) -> Any:
    """A bare script, button or scene stands for a mode of that one step."""
    if not isinstance(raw, dict):
        return raw
    return {mode: {recipe: True} if isinstance(recipe, str) else recipe for mode, recipe in raw.items()}


class EntityReading(Table):
    entity: str = key(parse=entity_id)
    attribute: str = ""
    unit: str = ""
    scale: float = 1.0
    on: tuple[str, ...] = key((), parse=_words)


class EntitySetpoint(Table):
    entity: str = key(parse=entity_id)
    unit: str = ""
    scale: float = 1.0
    options: dict[str, str] | None = None
    release: str | None = key(None, parse=_spelled)

    def problems(self) -> Problems:
        kind = domain(self.entity)
        if kind not in _SETTABLE:
            yield "entity", f"a {kind} cannot be set; use a number, select, switch or script"
        if not self.scale:
            yield "scale", "must not be zero"
        if self.release is not None and (cause := _value_problem(self.entity, self.release)):
            yield "release", cause


class EntityDevice(Device):
    readings: dict[str, tuple[EntityReading, ...]] | None = key(None, parse=_terms)  # type: ignore[assignment]
    setpoints: dict[str, tuple[EntitySetpoint, ...]] | None = key(None, parse=_terms)  # type: ignore[assignment]
    modes: dict[str, dict[str, Any]] | None = key(None, parse=_recipes)
    integration: str | None = key(None, choices=tuple(INTEGRATIONS))
    rename: dict[str, str] | None = None
    flash: bool | None = None
    repeat_minutes: float | None = key(None, low=1, high=1440)

    @classmethod
    def prepared(cls, raw: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Lays the owner's keys over those of the integration."""
        name, rename = raw.get("integration"), raw.get("rename")
        if not (isinstance(name, str) and name in INTEGRATIONS):
            return cls, raw
        shipped = _renamed(tomllib.loads(INTEGRATIONS[name].read_text()), rename if isinstance(rename, dict) else {})
        tables = (k for k in ("readings", "setpoints", "modes") if isinstance(raw.get(k), dict))
        merged = {k: shipped.get(k, {}) | raw[k] for k in tables}
        return cls, shipped | raw | merged

    def problems(self) -> Problems:
        yield from super().problems()
        if not (self.readings or self.setpoints or self.modes):
            yield "readings", 'name at least one entity, as in readings.grid_kw = "sensor.grid_power"'
        if self.rename and not self.integration:
            yield "rename", "only applies to an integration's entities"
        for table in ("readings", "setpoints"):
            for name, terms in (getattr(self, table) or {}).items():
                for term in terms:
                    if term.unit and term.unit not in (units := [*filter(None, units_of(name)), "%"]):
                        yield f"{table}.{name}", f"unknown unit {term.unit!r:.20}; {suggestion(term.unit, units)}"
                    if table == "readings" and term.on and name not in FLAGS:
                        yield f"{table}.{name}", f"on is only for {', '.join(FLAGS)}"
        if self.modes and "own" not in self.modes:
            yield "modes.own", "missing; it hands the battery back to its own control"
        for mode, recipe in (self.modes or {}).items():
            if mode not in MODES:
                yield f"modes.{mode}", f"unknown mode; {suggestion(mode, MODES)}"
            for target, value in recipe.items():
                if cause := _step_problem(target, value):
                    yield f"modes.{mode}", f"{target!r:.80} {cause}"


def _renamed(value: Any, names: dict[str, Any]) -> Any:
    if isinstance(value, dict):
        return {_renamed(name, names): _renamed(item, names) for name, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, names) for item in value]
    if not (isinstance(value, str) and names and re.search(ENTITY_ID, value)):
        return value
    longest_first = sorted(names, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), lambda found: str(names[found[0]]), value)


def _step_problem(target: str, value: Any) -> str:
    if not re.fullmatch(ENTITY_ID, target):
        return 'is no entity or action; put the whole name in quotes, as in "select.mode" = "Charge"'
    if not isinstance(value, dict):
        if value in ("{power}", "{rated}", "{max}") and domain(target) in NUMBERS:
            return ""
        return _value_problem(target, _spelled(value))
    for item in value.values():
        if not isinstance(item, str | int | float):
            return "may have only text, numbers, true and false as its data"
        if str(item).startswith("{") and not PLACEHOLDER.fullmatch(str(item)):
            return f"cannot be given {item!r:.40}; use {{power_w}}, {{power_kw}} or {{device_of ENTITY}}"
    return ""


def _value_problem(entity: str, value: Any) -> str:
    kind = domain(entity)
    if kind in NUMBERS:
        return "must be given a number" if as_number(value) is None else ""
    if kind in SWITCHES:
        return "" if value in ("on", "off") else 'must be given "on" or "off"'
    if kind in SELECTS:
        return "" if isinstance(value, str) else "must be given an option, in quotes"
    return "" if kind in TRIGGERS else "cannot be set; use a number, select, switch, script, button or scene"
