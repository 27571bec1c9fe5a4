"""The manual's pages on devices, against the product."""

import dataclasses
import re
import shutil

import pytest

from drivers import profiles
from edge.commands.export.devices import describe_devices
from edge.commands.probe import identify
from edge.runtime.devices import open_driver
from edge.site.devices import Device
from sim.emulators import wire_in_memory
from tests.conftest import ROOT
from tests.drivers.devices import table
from tests.drivers.devices.conftest import Clock


def examples(page):
    return re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tables_of_devices_are_those_of_the_profiles():
    page = table.PAGE.read_text()
    assert page == table.rewritten(page), "run python -m tests.drivers.devices.table"
    assert [name for name in profiles.shipped_names() if f"\n| `{name}` |" not in page] == []


def test_every_key_of_a_device_is_in_the_manual():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    keys = [key.name for key in dataclasses.fields(Device)]
    assert [key for key in keys if not re.search(rf"[`\n]{key}\b", manual)] == []


@pytest.mark.parametrize("example", [*examples("devices.md"), *examples("device-notes.md")])
def test_the_examples_are_valid(site_from, example):
    assert site_from('[mqtt]\nhost = "127.0.0.1"\n' + example).device


@pytest.fixture
def with_a_new_file(tmp_path, monkeypatch):
    folder = shutil.copytree(profiles.FOLDER, tmp_path / "profiles")
    (folder / "chargers/new.toml").write_text(examples("profiles.md")[0])
    monkeypatch.setattr(profiles, "FOLDER", folder)
    profiles.shipped_paths.cache_clear()
    yield
    profiles.shipped_paths.cache_clear()


def test_a_new_modbus_device_is_one_file(with_a_new_file, site_from, monkeypatch):
    site = site_from('[[device]]\nname = "it"\nprofile = "new"\nhost = "127.0.0.1"')
    rig = wire_in_memory(site.device, Clock())
    box, driver = rig.emulators["it"], open_driver(site.device[0], read_only=False, links=rig.links)
    box.show({"ev_kw": 65.536, "plugged": True})
    assert box.tables["input"] == {10: 4711, 100: 2, 101: 1, 102: 0}
    assert driver.read() == {"ev_kw": 65.536, "plugged": True}
    driver.apply({"ev_current_a": 7.5})
    assert box.tables["holding"] == {300: 75, 301: 60}
    assert (box.demand(1010), box.demand(1070)) == ({"ev_current_a": 7.5}, {"ev_current_a": 6})

    monkeypatch.setattr(identify, "Links", lambda: rig.links)
    found = identify.Probe(dataclasses.replace(site.device[0], profile="sunspec")).run()
    assert [finding.device.profile for finding in found] == ["new"]
    (for_a_board,), notes = describe_devices(site)
    assert (list(for_a_board["controls"]), notes) == (["ev_current_a"], [])
    assert "| `new` | An example wallbox | Modbus | power, plug | current | order lapses |" in table.table("chargers")
