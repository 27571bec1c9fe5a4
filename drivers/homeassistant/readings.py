"""From an entity's state or attribute to a value in the controller's unit."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from drivers.device import FLAGS, DeviceError, Value
from drivers.homeassistant.mirror import NO_VALUE, State

_PERCENT = {"%": 0.01, "fraction": 1.0}
# By how a key ends: what one of each unit is in the key's own.
_UNITS: dict[str, dict[str, float]] = {
    "_kw": {"W": 1e-3, "kW": 1.0, "MW": 1e3, "mW": 1e-6},
    "_kvar": {"var": 1e-3, "kvar": 1.0},
    "_kwh": {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3},
    "_a": {"A": 1.0, "mA": 1e-3, "": 1.0},
    "_v": {"V": 1.0, "kV": 1e3, "": 1.0},
    "_c": {"°C": 1.0, "°F": 1 / 1.8, "K": 1.0},
    "soc": _PERCENT,
}
_ZEROS = {"°F": 32.0, "K": 273.15}
_YES = ("on", "true", "yes", "1", "connected", "plugged", "plugged_in", "charging", "online")
_NO = ("off", "false", "no", "0", "disconnected", "unplugged", "not_connected", "not_charging", "offline")


class Misnamed(DeviceError):
    """The site file and Home Assistant do not fit together."""


class Source(NamedTuple):
    """One term of a reading. `on` lists the states in which a flag is true."""

    entity: str
    attribute: str = ""
    unit: str = ""
    scale: float = 1.0
    on: tuple[str, ...] = ()


def units_of(key: str) -> dict[str, float]:
    """Empty for what has no unit."""
    return next((units for ending, units in _UNITS.items() if key.endswith(ending)), {})


def unit_factor(key: str, unit: str, entity: str) -> float:
    units = units_of(key)
    if units and unit not in units:
        found = f"is in {unit!r:.20}" if unit else "has no unit"
        raise Misnamed(
            f"{entity} {found}, but {key} needs {' or '.join(filter(None, units))}; choose another, or give unit"
        )
    return units.get(unit, 1.0)


def state_of(states: Mapping[str, State], entity: str) -> State:
    if entity not in states:
        raise Misnamed(f"Home Assistant has no {entity}")
    return states[entity]


def as_number(raw: Any) -> float | None:
    try:
        number = float(raw)
    except (ValueError, TypeError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def reading(key: str, sources: Sequence[Source], states: Mapping[str, State], temperature_unit: str) -> Value:
    """The sum of the terms; a flag is true if all are. With one term unknown, so is the whole. Raises Misnamed."""
    terms = [_term(key, source, state_of(states, source.entity), temperature_unit) for source in sources]
    if key in FLAGS and False in terms:
        return False
    if None in terms:
        return None
    return True if key in FLAGS else sum(term or 0.0 for term in terms)


def _term(key: str, source: Source, state: State, temperature_unit: str) -> Value:
    raw = state.attributes.get(source.attribute) if source.attribute else state.state
    if state.state == "unavailable" or raw is None or raw in NO_VALUE:
        return None
    if key in FLAGS:
        return _flag(str(raw).lower(), source)
    if (number := as_number(raw)) is None:
        return None
    unit = source.unit or ("" if source.attribute else str(state.attributes.get("unit_of_measurement") or ""))
    if not unit and key.endswith("_c"):
        unit = str(state.attributes.get("temperature_unit", temperature_unit))
    name = f"{source.attribute} of {source.entity}" if source.attribute else source.entity
    return (number - _ZEROS.get(unit, 0.0)) * unit_factor(key, unit, name) * source.scale


def _flag(word: str, source: Source) -> bool:
    if not source.on and word not in (*_YES, *_NO):
        raise Misnamed(f"{source.entity} says {word!r:.40}; list the states that mean yes, as in on = [...]")
    return (word in map(str.lower, source.on or _YES)) != (source.scale < 0)
