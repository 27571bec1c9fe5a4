import dataclasses
import json

import numpy as np
import pytest

from edge.commands.export.document import board_document
from edge.core.exported import Record
from edge.core.exported import site_from as board_site_from
from edge.site import load_site
from edge.site.island import Island
from edge.site.zones import calendar_for
from sim.backtest.rows import Backtest
from sim.generated.synthetic import JUNE_2026_S, generated_home
from sim.micropython import ROOT


@pytest.mark.parametrize("zone", ["Europe/Amsterdam", "Australia/Lord_Howe", "Asia/Kathmandu", "Africa/Casablanca"])
def test_the_boards_calendar_keeps_the_zones_time_for_twenty_years(site_from, zone):
    document = board_document(site_from(f'[site]\ntimezone = "{zone}"'), JUNE_2026_S)[0]
    times_s = np.random.default_rng(0).integers(JUNE_2026_S, JUNE_2026_S + 20 * 365 * 86400, 300).tolist()
    times_s += [start_s + step_s for start_s in document["offset_starts_s"][1:] for step_s in (-1, 0)]
    ours, theirs = board_site_from(json.loads(json.dumps(document)))[1], calendar_for(zone)
    assert [ours.offset_s(time_s) for time_s in times_s] == [theirs.offset_s(time_s) for time_s in times_s]


def test_the_example_exports_with_every_default_and_no_remark(gridling):
    outcome = gridling("export", ROOT / "firmware/site.toml")
    site = board_site_from(outcome.json)[0]
    assert (site.ev[0].ready_by[0].minute, site.grid.voltage_v, site.pv, outcome.err) == (420, 230.0, None, "")
    with pytest.raises(AttributeError, match="export it again"):
        site.grid.a_later_key  # noqa: B018


def test_secrets_stay_behind_and_what_a_board_lacks_is_named(gridling, tmp_path):
    (tmp_path / "site.toml").write_text(
        '[mqtt]\npassword = "hunter2"\n[web]\n'
        '[[device]]\nname = "hybrid"\nprofile = "sungrow-sh"\nserial = "bus"\n'
        '[[device]]\nname = "plug"\nprofile = "mqtt"\nreadings.pv_kw = "pv"\n'
    )
    outcome = gridling("export", tmp_path / "site.toml")
    assert "hunter2" not in outcome.out
    assert outcome.json["devices"][0]["controls"] == {}
    for remark in (
        "hybrid: a board will not set battery_kw",
        "plug: a board has no driver",
        "web: ",
        "mqtt: passwords",
    ):
        assert remark in outcome.err


def test_a_bad_site_is_refused(gridling, tmp_path):
    (tmp_path / "site.toml").write_text("[grid]\nfuse = 25")
    outcome = gridling("export", tmp_path / "site.toml")
    assert (outcome.code, outcome.out) == (2, "")
    assert "did you mean fuse_a" in outcome.err


def keys_of(table, place=""):
    for key, value in table.items():
        yield place + key, value
        for inner in value if isinstance(value, list) else [value]:
            yield from keys_of(inner, f"{place}{key}.") if isinstance(inner, dict) else ()


def test_an_export_of_the_first_release_runs_as_a_new_one_does():
    """The JSON file is what that release made of the TOML file."""
    folder = ROOT / "tests/firmware"
    old, site = json.loads((folder / "first-release.json").read_text()), load_site(folder / "first-release.toml")
    known = dict(keys_of(old["site"]))
    unused = ("device.", "ocpp", "asset_folders", "feedback.smoothing_seconds", "island")
    for key, value in keys_of(board_document(site, JUNE_2026_S)[0]["site"]):
        if key not in known and not key.startswith(unused):
            assert getattr(Record({}), key.rpartition(".")[2]) == (tuple(value) if value == [] else value), key
    site = dataclasses.replace(site, island=Island(control="rules"))  # as in that release
    history, outage = generated_home(1, 3600), [(JUNE_2026_S + 18 * 3600, JUNE_2026_S + 21 * 3600)]
    tests = [Backtest(told, history, outages=outage, truth=site) for told in (board_site_from(old)[0], site)]
    for test in tests:
        test.run()
    assert tests[0].summary() == tests[1].summary() and tests[0].plans > 12
