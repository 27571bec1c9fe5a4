"""Keeps a few sensors up to date through Home Assistant's own API, which needs no broker."""

import contextlib
import logging
import math
import re
import threading
import time
import unicodedata
import zlib
from typing import Any

from drivers.errors import InputError, RunError
from drivers.homeassistant.opening import server_for
from edge.services import Host, Service
from edge.services.homeassistant.entities import site_entities
from edge.services.homeassistant.schedule import schedule
from edge.services.status import Document, Reporter
from edge.site.web import HomeAssistant
from edge.site.zones import iso_time

log = logging.getLogger(__name__)

REPEAT_S = 60.0  # Home Assistant forgets such sensors when it restarts
_SHOWN = ("state", "reason", "plan", "buy", "sell", "saving", "problem")  # the flows come from there anyway
_ATTRIBUTES = ("device_class", "unit_of_measurement", "state_class")
_POWER = {"device_class": "power", "unit_of_measurement": "kW"}


def slug(name: str) -> str:
    """A name as part of an entity id. Where more than case, accents and spaces is lost, a checksum tells it apart."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.lower()) if not unicodedata.combining(c))
    words = re.findall("[a-z0-9]+", plain)
    return "_".join(words if re.fullmatch(r"[a-z0-9][a-z0-9 _-]*", plain) else [*words, _checksum(name)])


def _checksum(name: str) -> str:
    return f"{zlib.crc32(name.encode()):08x}"


class Sensors(Service):
    def __init__(self, host: Host, table: HomeAssistant) -> None:
        self._host, self._table, self._reporter = host, table, Reporter(host)
        self._server = server_for(table)
        self._entities = [entity for entity in site_entities(host.site) if entity.key in _SHOWN]
        self._stem = f"gridling_{slug(host.site.site.name)}"
        self._sent: dict[str, Document] = {}
        self._repeated_s, self._beat = -math.inf, ""
        self._schedule: tuple[Document | None, Document] = (None, {})
        self._problem = ""
        self._trained = False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="home assistant's sensors", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(3)

    def health(self) -> dict[str, dict[str, Any]]:
        return {"sensors": {"ok": not self._problem, "detail": self._problem or self._server.url}}

    def _serve(self) -> None:
        while not self._stopping.is_set():
            try:
                self._train()
                self._publish()
                self._problem = ""
            except Exception as error:
                if str(error) != self._problem:
                    expected = isinstance(error, InputError | RunError)
                    log.warning("cannot update the sensors: %s", error, exc_info=not expected)
                self._problem, self._repeated_s = str(error), -math.inf
            awaiting_plan = not (self._problem or self._schedule[1].get("start"))
            self._stopping.wait(min(self._table.update_seconds, 1.0 if awaiting_plan else math.inf))
        with contextlib.suppress(InputError, RunError):
            self._server.set_states({name: state | {"state": "unavailable"} for name, state in self._sent.items()})

    def _train(self) -> None:
        """Once a run, and only while Home Assistant is away is it tried again."""
        if not self._trained:
            from edge.services.homeassistant.training import train

            self._trained = True
            self._trained = train(self._host)

    def _publish(self) -> None:
        status, plan = self._reporter.status(), self._reporter.plan()
        if time.monotonic() - self._repeated_s >= REPEAT_S:
            self._repeated_s, self._sent = time.monotonic(), {}
            self._beat = iso_time(status["time_s"], status["timezone"])
        if plan is not self._schedule[0]:
            self._schedule = plan, schedule(plan, self._host.site, status["assets"])
        states = self._site_states(status) | self._asset_states(status, plan)
        if changed := {name: state for name, state in states.items() if state != self._sent.get(name)}:
            self._server.set_states(changed)
        self._sent = states

    def _site_states(self, status: Document) -> dict[str, Document]:
        more = {"plan": self._schedule[1], "state": {"heartbeat": self._beat}}
        states = {}
        for entity in self._entities:
            value = entity.read(status) if entity.read else None
            value = round(value, 2) if entity.key == "saving" and value else value  # spares the recorder
            attributes = {key: entity.options[key] for key in _ATTRIBUTES if key in entity.options}
            states[f"{entity.component}.{self._stem}_{entity.key}"] = self._state(
                str(value).lower() if entity.component == "binary_sensor" else value,
                entity.name.lower(),
                attributes | more.get(entity.key, {}),
            )
        return states

    def _asset_states(self, status: Document, plan: Document) -> dict[str, Document]:
        now = next((slot for slot in plan["slots"] if slot["start_s"] <= status["time_s"] < slot["end_s"]), None)
        states: dict[str, Document] = {}
        for name in (asset["name"] for asset in status["assets"]):
            entity = f"sensor.{self._stem}_{slug(name)}_planned_power"
            entity += f"_{_checksum(name)}" * (entity in states)
            states[entity] = self._state(now and now["assets_kw"].get(name), f"{name} planned power", _POWER)
        return states

    def _state(self, value: Any, name: str, attributes: Document) -> Document:
        state = "unknown" if value is None else round(value, 4) if isinstance(value, float) else value
        return {"state": state, "attributes": {"friendly_name": f"{self._host.site.site.name} {name}", **attributes}}
