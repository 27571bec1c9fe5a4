import json
import random
import re

import pytest

from edge.runtime.broker import open_link
from edge.services.homeassistant.devices import Device
from edge.services.homeassistant.entities import asset_entities
from sim.bench._process import Launched, served
from sim.fleet.broker import LocalBroker
from tests.edge.services.running import BASE, HOME, ODD_NAME, Running, charger, eventually

ROOT = "gridling/ha/home"


class Listener:
    """What Home Assistant would hear."""

    def __init__(self, broker):
        self.broker, self.heard = broker, []
        self.link = open_link(broker.table, f"listener-{id(self)}")
        self.link.subscribe("#", lambda topic, payload, retained: self.heard.append((topic, payload, retained)))
        self.settle()

    def settle(self):
        count = len(self.on("ping"))
        eventually(lambda: self.link.publish("ping", "!") and len(self.on("ping")) > count)

    def on(self, topic):
        return [payload for heard_on, payload, _ in list(self.heard) if heard_on == topic]

    def configs(self):
        latest = {topic: payload for topic, payload, _ in list(self.heard) if topic.endswith("/config")}
        return {topic: json.loads(payload) for topic, payload in latest.items() if payload}

    def entity(self, device, name):
        def found():
            return [c for c in self.configs().values() if (c["device"]["name"], c["name"]) == (device, name)]

        return eventually(found)[0]

    def values(self, config):
        key = re.fullmatch(r"\{\{ value_json\.(\w+) \}\}", config["value_template"])[1]
        return [json.loads(payload)[key] for payload in self.on(config["state_topic"])]

    def reaches(self, config, value):
        return eventually(lambda: self.values(config)[-1:] == [value])

    def available(self, word):
        return eventually(lambda: self.on(f"{ROOT}/availability")[-1:] == [word])

    def tables(self):
        return f"[mqtt]\nport = {self.broker.port}\n[home_assistant]\nupdate_seconds = 0.1\n"


@pytest.fixture
def ha():
    with LocalBroker() as broker:
        listener = Listener(broker)
        with listener.link:
            yield listener


def test_discovery_is_well_formed_and_fits_the_energy_dashboard(ha, site_from):
    with Running(site_from(HOME + ha.tables())):
        ha.available(b"online")
        ha.reaches(ha.entity(ODD_NAME, "Plug"), "ON")
        configs = ha.configs()
    assert len({config["unique_id"] for config in configs.values()}) == len(configs)
    for topic, config in configs.items():
        component = re.fullmatch(r"homeassistant/(\w+)/[A-Za-z0-9_-]+/[A-Za-z0-9_-]+/config", topic)[1]
        assert ("command_topic" in config) == (component not in ("sensor", "binary_sensor"))
        assert config["availability_topic"] == f"{ROOT}/availability"
        assert component == "button" or ha.values(config)
    counters = [config for config in configs.values() if config.get("state_class") == "total_increasing"]
    assert {(config["device_class"], config["unit_of_measurement"]) for config in counters} == {("energy", "kWh")}
    assert {(config["device"]["name"], config["name"]) for config in counters} >= {
        ("home", "Grid import"),
        ("home", "Grid export"),
        ("home", "Solar energy"),
        ("battery", "Energy charged"),
        ("battery", "Energy discharged"),
        (ODD_NAME, "Energy charged"),
    }
    ha.available(b"offline")


def test_each_control_changes_the_controller_and_shows_it(ha, site_from):
    with Running(site_from(HOME + ha.tables())) as running:
        ha.available(b"online")
        for device, name, payload, shown in [
            (ODD_NAME, "Mode", "solar", "solar"),
            (ODD_NAME, "Ready by", "6:30", "06:30"),
            (ODD_NAME, "Ready by", "none", ""),
            (ODD_NAME, "Target energy", "12.5", 12.5),
            (ODD_NAME, "Target charge", "80", 80),
            ("battery", "Reserve", "95", 95),
            ("home", "Import cap", "4.2", 4.2),
            ("home", "Import cap", '{"kw": 6, "minutes": 10}', 6),
            ("battery", "Hold for", "2", 2),
            ("battery", "Full within", '{"soc": 0.8, "minutes": 180}', 3),
            ("battery", "Full within", "0", 0),
            ("home", "Away for", "14", 14),
            ("home", "Pause", "ON", "ON"),
        ]:
            config = ha.entity(device, name)
            ha.link.publish(config["command_topic"], payload)
            ha.reaches(config, shown)
        assert (running.asset("battery")["reserve_soc"], running.asset(ODD_NAME)["target_soc"]) == (0.95, 0.8)
        ha.link.publish(ha.entity("home", "Lift import cap")["command_topic"], "PRESS")
        ha.reaches(ha.entity("home", "Import cap"), None)

        ha.reaches(ha.entity("battery", "Measured capacity"), None)

        taken = running.runtime.controller.commands_taken
        bad = ["96", "-1", "NaN", "none", "true", "[" * 200, "1" * 300, b"\xff"]
        for payload in bad:
            ha.link.publish(f"{ROOT}/asset/battery/set/reserve_percent", payload)
        for topic in ("set/paused", "set/grid_kw", "asset/boat/set/mode"):
            ha.link.publish(f"{ROOT}/{topic}", "maybe")
        eventually(lambda: running.runtime.health()["home_assistant"]["broker"]["refused"] == len(bad) + 3)
        assert running.runtime.controller.commands_taken == taken


def test_a_retained_command_is_not_replayed_and_clearing_it_is_no_command(ha, site_from):
    ha.link.publish(f"{ROOT}/set/paused", "ON", retain=True)
    ha.settle()
    with Running(site_from(BASE + charger("car", extra="target_kwh = 9") + ha.tables())) as running:
        ha.available(b"online")
        ha.link.publish(f"{ROOT}/asset/car/set/target_kwh", "", retain=True)
        ha.link.publish(f"{ROOT}/asset/car/set/mode", "off")
        ha.reaches(ha.entity("car", "Mode"), "off")
        assert running.runtime.controller.commands_taken == 1
        assert not running.runtime.controller.paused


def test_it_announces_again_at_a_birth_and_after_the_broker_restarts(ha, site_from):
    with Running(site_from(BASE + charger("car") + ha.tables())):
        ha.available(b"online")
        configs = ha.configs()
        ha.heard.clear()
        ha.link.publish("homeassistant/status", "online")
        eventually(lambda: ha.configs() == configs)
        ha.broker.stop()
        ha.broker.start()
        late = Listener(ha.broker)
        with late.link:
            eventually(lambda: late.configs() == configs)
            late.available(b"online")


def test_counters_start_at_zero_and_what_is_gone_is_withdrawn(ha, site_from):
    with Running(site_from(BASE + charger("car", extra='mode = "now"') + ha.tables())):
        counter = ha.entity("car", "Energy charged")
        eventually(lambda: max(ha.values(counter), default=0) > 0.001)
    values = ha.values(counter)
    assert values[0] == 0
    assert values == sorted(values)
    late = Listener(ha.broker)
    late.link.close()
    assert (late.on(counter["state_topic"]), late.on(f"{ROOT}/availability")) == ([], [b"offline"])
    with Running(site_from(BASE + charger("van") + ha.tables()), read_only=True):
        eventually(lambda: {config["device"]["name"] for config in ha.configs().values()} == {"home", "van"})
        eventually(lambda: not any("command_topic" in config for config in ha.configs().values()))


def test_a_controller_that_is_killed_goes_offline_by_its_will(ha, tmp_path):
    with served(tmp_path / "site.toml", BASE + charger("car") + ha.tables()), Launched(tmp_path / "site.toml"):
        ha.available(b"online")
    ha.available(b"offline")


def battery_device():
    values = {"kind": "battery", "max_soc": 1.0, "soc": 0.5, "reserve_soc": 0.0, "reason": "x" * 300}
    return Device("home", "battery", "battery", asset_entities(values)), values


def test_counters_add_up_each_direction_and_skip_what_is_unknown():
    device, values = battery_device()
    for kw, elapsed_s in [(6.0, 0), (6.0, 60), (None, 60), (-3.0, 60), (-3.0, 60), (-3.0, 7200), (-9.0, 60)]:
        device.observe(values | {"kw": kw}, elapsed_s)
    state = device.state()
    assert (state["charged_kwh"], state["discharged_kwh"], len(state["reason"])) == (0.1, 0.15, 255)


def test_counters_never_step_back():
    (device, values), chance, seen = battery_device(), random.Random(1), []
    for _ in range(2000):
        device.observe(
            values | {"kw": chance.choice([None, chance.gauss(0, 0.01), chance.gauss(0, 5)])}, chance.random()
        )
        seen.append(device.state())
    for key in ("charged_kwh", "discharged_kwh"):
        counted = [state[key] for state in seen]
        assert counted == sorted(counted)
        assert counted[-1] > 0
