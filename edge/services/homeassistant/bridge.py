"""Shows the site in Home Assistant through MQTT discovery, and takes its commands."""

import json
import logging
import threading
import time
from collections import deque
from typing import Any

from drivers.errors import InputError, RunError
from drivers.mqtt.link import Will
from edge.runtime.broker import open_link
from edge.services import Host, Service
from edge.services.homeassistant.devices import Device, node_id, root_topic
from edge.services.homeassistant.entities import asset_entities, site_entities
from edge.services.homeassistant.schedule import schedule
from edge.services.status import Document, ReadOnlyError, Reporter
from edge.site.web import HomeAssistant

log = logging.getLogger(__name__)

MAX_COMMAND_BYTES = 256
_MAX_WAITING = 256
_SAMPLE_S = 1.0


class Bridge(Service):
    """The link's thread only takes notes. This service's own thread does all that may have to wait for the loop."""

    def __init__(self, host: Host, table: HomeAssistant) -> None:
        if host.site.mqtt is None:
            raise InputError("home_assistant: needs a broker; add an [mqtt] table")
        self._host, self._table, self._reporter = host, table, Reporter(host)
        name = host.site.site.name
        self._root = root_topic(name)
        self._availability = f"{self._root}/availability"
        self._devices: dict[str | None, Device] = {}
        self._commands: deque[tuple[str, bytes]] = deque(maxlen=_MAX_WAITING)
        self._found_configs: deque[str] = deque()
        self._sent_plan: Document | None = None
        self._announced = self._zero_sent = self._stopping = False
        self._sampled_s = self._due_s = time.monotonic()
        self._counts = {"commands": 0, "refused": 0}
        self._news = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="home assistant", daemon=True)
        # Under a fixed name, a restart replaces the old connection, whose will could otherwise come later.
        self._link = open_link(host.site.mqtt, f"{node_id(name)}-ha", Will(self._availability, "offline"))

    def start(self) -> None:
        link, table = self._link, self._table
        for topic in (f"{self._root}/set/+", f"{self._root}/asset/+/set/+"):
            link.subscribe(topic, self._note_command, qos=1)
        link.subscribe(table.birth_topic, self._note_birth)
        link.subscribe(f"{table.discovery_prefix}/+/{node_id(self._host.site.site.name)}/+/config", self._note_config)
        link.on_connect(self._announce_soon)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._news.set()
        self._thread.join(2)
        self._link.close()

    def health(self) -> dict[str, dict[str, Any]]:
        link = self._link
        return {"broker": {"ok": link.connected, "detail": link.problem or link.address, **self._counts}}

    def _note_command(self, topic: str, payload: bytes, retained: bool) -> None:
        """A retained message is a wish from some earlier time, and an empty one only clears such a message."""
        if retained:
            log.info("Home Assistant: ignored the retained command on %s", topic)
        elif payload:
            self._commands.append((topic, payload[: MAX_COMMAND_BYTES + 1]))
            self._news.set()

    def _note_birth(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload == b"online" and not retained:
            self._announce_soon()

    def _note_config(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained and payload:
            self._found_configs.append(topic)

    def _announce_soon(self) -> None:
        self._announced = False
        self._news.set()

    def _serve(self) -> None:
        while not self._stopping:
            self._news.clear()
            try:
                self._attend()
            except RunError:
                self._link.publish(self._availability, "offline", qos=1, retain=True)
            except Exception:
                log.exception("the link to Home Assistant met an error; it carries on")
                self._news.wait(60)
            self._news.wait(min(_SAMPLE_S, self._table.update_seconds))

    def _attend(self) -> None:
        while self._commands and self._devices:
            self._obey(*self._commands.popleft())
        status = self._reporter.status()
        self._observe(status)
        if not self._link.connected:
            return
        if not self._announced or self._found_configs:
            self._announce()
        if time.monotonic() >= self._due_s:
            self._publish_states()

    def _observe(self, status: Document) -> None:
        now_s = time.monotonic()
        elapsed_s, self._sampled_s = now_s - self._sampled_s, now_s
        for name, values in [(None, status), *((asset["name"], asset) for asset in status["assets"])]:
            if name not in self._devices:
                self._devices[name] = self._device(name, values)
            self._devices[name].observe(values | {"time_s": status["time_s"]}, elapsed_s)

    def _device(self, asset: str | None, values: Document) -> Device:
        site = self._host.site
        entities = site_entities(site) if asset is None else asset_entities(values)
        offered = [entity for entity in entities if not (entity.command and self._host.read_only)]
        return Device(site.site.name, asset, values.get("kind", "site"), offered)

    def _announce(self) -> None:
        """Also withdraws what an earlier site file left on the broker."""
        prefix, link = self._table.discovery_prefix, self._link
        wanted = {d.config_topic(prefix, e): (d, e) for d in self._devices.values() for e in d.entities.values()}
        while self._found_configs:
            if (topic := self._found_configs.popleft()) not in wanted:
                link.publish(topic, b"", qos=1, retain=True)
        if not self._announced:
            self._announced = True
            self._due_s, self._sent_plan = 0.0, None
            for topic, (device, entity) in wanted.items():
                if not link.publish(topic, json.dumps(device.config(entity)), retain=True):
                    self._announced = False
                    return

    def _publish_states(self) -> None:
        """Never retained: a broker that restarts from an older save would set the counters back a little.

        A run's first message has them at zero, however late it is sent, which Home Assistant cannot take for a dip.
        """
        self._link.publish(self._availability, "online", qos=1, retain=True)
        sent = [
            self._link.publish(f"{device.topic}/state", json.dumps(device.state(from_zero=not self._zero_sent)))
            for device in self._devices.values()
        ]
        if (plan := self._reporter.plan()) is not self._sent_plan:
            attributes = json.dumps(schedule(plan, self._host.site, self._reporter.status()["assets"]))
            self._sent_plan = plan if self._link.publish(f"{self._root}/plan", attributes, retain=True) else None
        # Home Assistant needs a moment after an announcement before it listens, so the next is sent soon.
        soon = self._due_s == 0.0 or not self._zero_sent
        self._zero_sent = self._zero_sent or all(sent)
        self._due_s = time.monotonic() + min(self._table.update_seconds, 2.0 if soon else 3600)

    def _obey(self, topic: str, payload: bytes) -> None:
        base, _, key = topic.rpartition("/set/")
        device = next((device for device in self._devices.values() if device.topic == base), None)
        entity = device.entities.get(key) if device else None
        try:
            if not (device and entity and entity.command):
                raise ValueError("there is no such control")
            if len(payload) > MAX_COMMAND_BYTES:
                raise ValueError(f"larger than {MAX_COMMAND_BYTES} bytes")
            self._reporter.command(device.asset, *entity.command(payload.decode().strip()))
            self._counts["commands"] += 1
        except (ValueError, ReadOnlyError) as error:
            self._counts["refused"] += 1
            log.warning("Home Assistant: refused the command on %.200r: %s", topic, error)
        self._due_s = 0.0  # either way, the control shows what holds now
