"""Shows the site in Home Assistant: through its own API with `url`, and through MQTT discovery with [mqtt]."""

from typing import Any

from edge.services import Host, Service
from edge.site.web import HomeAssistant


class _Together(Service):
    def __init__(self, parts: list[Service]) -> None:
        self._parts = parts

    def start(self) -> None:
        for part in self._parts:
            part.start()

    def stop(self) -> None:
        for part in self._parts:
            part.stop()

    def health(self) -> dict[str, dict[str, Any]]:
        return {name: entry for part in self._parts for name, entry in part.health().items()}


def service(host: Host) -> Service:
    table, parts = host.site.home_assistant or HomeAssistant(), list[Service]()
    if host.site.mqtt:
        from edge.services.homeassistant.bridge import Bridge

        parts.append(Bridge(host, table))
    if table.url:
        from edge.services.homeassistant.sensors import Sensors

        parts.append(Sensors(host, table))
    return _Together(parts)
