"""A live copy of some entities."""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

from drivers.device import Unreachable
from drivers.errors import InputError
from drivers.homeassistant.connection import PATIENCE_S, Connection, Document, Server

NO_VALUE = ("unavailable", "unknown")


class State(NamedTuple):
    state: str
    attributes: Document


class Mirror:
    """Home Assistant sends only changes. It answers in order, so the answer to a ping shows that none is missing."""

    def __init__(self, server: Server, patience_s: float = PATIENCE_S) -> None:
        self.server, self.patience_s = server, patience_s
        self.states: dict[str, State] = {}
        self.temperature_unit = "°C"
        self._wanted: set[str] = set()
        self._entries: dict[str, Document] = {}
        self._connection: Connection | None = None
        self._outage, self._retry_s = "", -math.inf

    def watch(self, entities: Iterable[str]) -> None:
        if not self._wanted.issuperset(entities := set(entities)):
            self._wanted |= entities
            self.close()

    @property
    def connection(self) -> Connection:
        if self._connection is None or self._connection.closed:
            raise Unreachable(self.server.says("the connection was lost"))
        return self._connection

    def refresh(self) -> None:
        """After a wait in vain, the other devices that share this mirror are not kept waiting as well."""
        began_s = time.monotonic()
        if began_s < self._retry_s:
            raise Unreachable(self._outage)
        try:
            if self._connection is None or self._connection.closed:
                self._open()
            self.connection.ask("ping")
        except InputError as error:  # the token's file
            raise Unreachable(str(error)) from None
        except Exception as error:
            self.close()
            waited_s = time.monotonic() - began_s
            self._outage, self._retry_s = str(error), time.monotonic() + (1.0 if waited_s > 1 else 0.0)
            raise

    def _open(self) -> None:
        self.states, self._entries = {}, {}
        connection = self._connection = Connection(self.server, self.patience_s)
        self.temperature_unit = connection.ask("get_config").get("unit_system", {}).get("temperature", "°C")
        if self._wanted:  # an empty list would mean all
            connection.subscribe(self._note, "subscribe_entities", entity_ids=sorted(self._wanted))

    def _note(self, event: Document) -> None:
        for entity, whole in event.get("a", {}).items():
            self.states[entity] = State(whole["s"], whole.get("a") or {})
        for entity, change in event.get("c", {}).items():
            before, added = self.states[entity], change.get("+", {})
            dropped = change.get("-", {}).get("a", ())
            kept = {name: value for name, value in before.attributes.items() if name not in dropped}
            self.states[entity] = State(added.get("s", before.state), kept | added.get("a", {}))
        for entity in event.get("r", ()):
            self.states.pop(entity, None)

    def registered(self, entity: str) -> Document:
        """Its entry in the registry, which names its device and its integration."""
        if entity not in self._entries:
            self._entries[entity] = self.connection.ask("config/entity_registry/get", entity_id=entity)
        return self._entries[entity]

    def close(self) -> None:
        if self._connection:
            self._connection.close()
