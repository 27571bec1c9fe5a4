"""The site and each of its assets as a device in Home Assistant: its topics, its messages and its counters."""

from drivers.mqtt.link import topic_level
from edge.services.homeassistant.entities import Entity
from edge.services.status import Document

_LONGEST_GAP_S = 60.0  # what flowed during a longer silence is not guessed


def root_topic(site_name: str) -> str:
    return f"gridling/ha/{topic_level(site_name)}"


def node_id(site_name: str) -> str:
    return f"gridling-{topic_level(site_name)}"


class Device:
    """`asset` is None for the site itself. Users' names reach topics only escaped, and templates never."""

    def __init__(self, site_name: str, asset: str | None, model: str, entities: list[Entity]) -> None:
        self.site_name, self.asset, self.model = site_name, asset, model
        self.root = root_topic(site_name)
        self.topic = self.root if asset is None else f"{self.root}/asset/{topic_level(asset)}"
        self.entities = {entity.key: entity for entity in entities}
        self._values: Document = {}
        self._kwh: dict[str, float] = {}

    def observe(self, values: Document, elapsed_s: float) -> None:
        """A counter only ever grows: each has its own direction, and none moves while its power is unknown."""
        for key, entity in self.entities.items():
            if entity.counts and self._values and elapsed_s <= _LONGEST_GAP_S:
                before_kw, now_kw = entity.counts(self._values), entity.counts(values)
                if before_kw is not None and now_kw is not None:
                    self._kwh[key] = self._kwh.get(key, 0.0) + (before_kw + now_kw) / 2 * elapsed_s / 3600
        self._values = values

    def state(self, from_zero: bool = False) -> Document:
        state = {key: entity.read(self._values) for key, entity in self.entities.items() if entity.read}
        counters = [key for key, entity in self.entities.items() if entity.counts]
        return state | {key: 0.0 if from_zero else round(self._kwh.get(key, 0.0), 4) for key in counters}

    def config_topic(self, prefix: str, entity: Entity) -> str:
        name = entity.key if self.asset is None else f"{topic_level(self.asset)}-{entity.key}"
        return f"{prefix}/{entity.component}/{node_id(self.site_name)}/{name}/config"

    def config(self, entity: Entity) -> Document:
        device = {"identifiers": [self.topic], "manufacturer": "gridling", "model": self.model}
        device |= {"name": self.site_name} if self.asset is None else {"name": self.asset, "via_device": self.root}
        config = {
            "name": entity.name,
            "unique_id": f"{self.topic}/{entity.key}",
            "device": device,
            "origin": {"name": "gridling"},
            "availability_topic": f"{self.root}/availability",
        }
        if entity.read or entity.counts:
            config |= {"state_topic": f"{self.topic}/state", "value_template": "{{ value_json." + entity.key + " }}"}
        if entity.key == "plan":
            config["json_attributes_topic"] = f"{self.topic}/plan"
        if entity.command:
            config["command_topic"] = f"{self.topic}/set/{entity.key}"
        return config | entity.options
