"""Prices and forecasts from entities, or from the actions of their integrations."""

import contextlib
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from drivers.errors import InputError
from drivers.feeds.formats import Interval
from drivers.feeds.intervals import untangled
from drivers.homeassistant.connection import Document, Refused
from drivers.homeassistant.mirror import NO_VALUE, Mirror, State
from drivers.homeassistant.readings import as_number, state_of
from drivers.homeassistant.series.rows import Wanted, converted, intervals_of, row_lists

_QUARTER_S = 900


class Action(NamedTuple):
    """One whose data has {date} is called for today and for tomorrow, as they are in `zone`."""

    name: str
    data: Mapping[str, Any]
    unit: str = ""
    zone: str = ""


# By integration, for those whose entities show only the present.
ACTIONS = {
    "nordpool": Action(
        "nordpool.get_prices_for_date",
        {"config_entry": "{config_entry}", "date": "{date}", "areas": "{area}"},
        "MWh",
        "Europe/Oslo",
    ),
    "tibber": Action("tibber.get_prices", {"start": "{start}", "end": "{end}"}, "kWh"),
    "solcast_solar": Action(
        "solcast_solar.query_forecast_data", {"start_date_time": "{start}", "end_date_time": "{end}"}
    ),
    "weather": Action("weather.get_forecasts", {"entity_id": "{entity}", "type": "hourly"}),
}
# Where an integration spreads its days over several entities: how one's name ends, and those that go with it.
_COMPANIONS = {
    "_current_rate": ("event", "_current_day_rates", "_next_day_rates"),
    "_current_day_rates": ("event", "_next_day_rates"),
    "_forecast_today": ("sensor", "_forecast_tomorrow", "_forecast_day_3"),
}
# The lists to take from an entity or a response that has several.
_PREFERRED = ("detailedForecast", "raw_today", "raw_tomorrow", "prices")


def companions(entity: str) -> list[str]:
    for ending, (domain, *endings) in _COMPANIONS.items():
        if entity.endswith(ending):
            return [f"{domain}.{entity.partition('.')[2].removesuffix(ending)}{other}" for other in endings]
    return []


class Outlook:
    """`read` raises InputError or DeviceError. `called` tells whether it took an action, which may reach a service."""

    def __init__(
        self, mirror: Mirror, wanted: Wanted, entities: Sequence[str], attribute: str, action: Action | None
    ) -> None:
        self._mirror, self._wanted = mirror, wanted
        self._entities, self._attribute, self._action = entities, attribute, action
        self.called = False
        mirror.watch(name for entity in entities for name in (entity, *companions(entity)))

    def read(self, now_s: int) -> list[Interval]:
        self._mirror.refresh()
        self.called, found = False, list[Interval]()
        for source in [self._action.name] if self._action else self._entities:
            try:
                found += self._of_action(self._action, {}, now_s) if self._action else self._of_entity(source, now_s)
            except InputError as error:
                raise InputError(f"{source}: {error}") from None
        return untangled(found)

    def _of_entity(self, entity: str, now_s: int) -> list[Interval]:
        states = self._mirror.states
        state, entry = state_of(states, entity), self._registered(entity)
        action = ACTIONS.get("weather" if entity.startswith("weather.") else entry.get("platform", ""))
        # A custom Nord Pool integration has the core one's name, and rows in place of its action.
        if action and "raw_today" not in state.attributes:
            area = str(entry.get("unique_id")).partition("-")[0]
            facts = {"entity": entity, "config_entry": entry.get("config_entry_id"), "area": area}
            action = action._replace(unit=action.unit or _unit(state))
            return self._of_action(action, facts, now_s, state.attributes.get("app_nickname"))
        shown = [states[name] for name in (entity, *companions(entity)) if name in states]
        lists = [(rows, _unit(one)) for one in shown for rows in self._chosen(one.attributes)]
        if lists:
            return [interval for rows, unit in lists for interval in intervals_of(rows, self._wanted, unit)]
        return self._present(state, now_s)

    def _present(self, state: State, now_s: int) -> list[Interval]:
        """A lone value holds for this quarter-hour and the next, so that it never runs out between two looks."""
        if state.state in NO_VALUE:
            raise InputError(f"it is {state.state}")
        if (value := as_number(state.attributes.get(self._attribute) if self._attribute else state.state)) is None:
            raise InputError(f"{self._attribute or 'its state'} is no number, and it has no list of timed rows")
        start_s = now_s - now_s % _QUARTER_S
        return [(start_s, start_s + 2 * _QUARTER_S, converted(value, self._wanted, _unit(state)))]

    def _of_action(self, action: Action, facts: Document, now_s: int, likely: str | None = None) -> list[Interval]:
        self.called, found = True, list[Interval]()
        today = datetime.fromtimestamp(now_s, ZoneInfo(action.zone) if action.zone else self._wanted.zone).date()
        facts = facts | {"start": f"{today} 00:00:00", "end": f"{today + timedelta(days=3)} 00:00:00"}
        for days in range(2 if "{date}" in action.data.values() else 1):
            filled = {f"{{{name}}}": fact for name, fact in (facts | {"date": str(today + timedelta(days))}).items()}
            data = {
                name: filled.get(item, item) if isinstance(item, str) else item for name, item in action.data.items()
            }
            with contextlib.suppress(*[Refused] * days):  # tomorrow's may not be out yet
                for rows in self._chosen(self._mirror.connection.response_of(action.name, data), likely):
                    found += intervals_of(rows, self._wanted, action.unit)
        return found

    def _chosen(self, document: Document, likely: str | None = None) -> list[list[Document]]:
        lists = dict(row_lists(document))
        names = [name for name in lists if name in ([self._attribute] if self._attribute else [likely, *_PREFERRED])]
        if not names and len(lists) > (0 if self._attribute else 1):
            raise InputError(f"choose one of its lists with attribute: {', '.join(lists):.200}")
        return [lists[name] for name in names or lists]

    def _registered(self, entity: str) -> Document:
        try:
            return self._mirror.registered(entity)
        except Refused:  # one without a unique id has no entry
            return {}


def _unit(state: State) -> str:
    return str(state.attributes.get("unit_of_measurement") or state.attributes.get("temperature_unit") or "")
