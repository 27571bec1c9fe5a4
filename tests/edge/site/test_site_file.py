from pathlib import Path

import pytest

from edge.site import load_site
from tests.edge.core.homes import HOME

EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("*.toml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_are_valid(gridling, path):
    assert gridling("check", path, "--json").json["valid"]


def test_every_problem_is_told_at_once(gridling, tmp_path):
    path = tmp_path / "home.toml"
    path.write_text(
        """[site]
        timezone = "Amsterdam"
        [grid]
        import_limit = 17
        export_limit_kw = nan
        [tariff]
        buy = [{ from = "16:00", to = "21:00", price = 0.5 }]
        sell = [{ from = "25:00", price = true }]
        [[battery]]
        capacity_kwh = "10"
        charge_kw = 5
        min_soc = 20
        [[battery]]
        capacity_kwh = 1
        charge_kw = 1
        discharge_kw = 1
        min_soc = 0.9
        max_soc = 0.5
        [[pv]]"""
    )
    outcome = gridling("check", path)
    assert outcome.code == 2
    for expected in (
        f"{path}: 11 problems",
        "site.timezone: unknown time zone 'Amsterdam'; did you mean Europe/Amsterdam?",
        "grid.import_limit: unknown key; did you mean import_limit_kw?",
        "grid.export_limit_kw: must be a number",
        "tariff.buy: no price for 00:00",
        "tariff.sell[1].from: must be a time of day",
        "tariff.sell[1].price: must be a number",
        "battery[1].capacity_kwh: must be a number",
        "battery[1].discharge_kw: missing",
        "battery[1].min_soc: must be at most 1, not 20; give a fraction",
        "battery[2].min_soc: must be below max_soc",
        "pv: must be one table",
    ):
        assert expected in outcome.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"[site\n", "line 1"), (b"#" * (2 << 20), "larger than"), (None, "No such file"), (b"a=" + b"[" * 9000, "TOML")],
    ids=["syntax", "size", "absent", "nesting"],
)
def test_an_unreadable_file_is_named_with_its_cause(gridling, tmp_path, content, cause):
    if content:
        (tmp_path / "home.toml").write_bytes(content)
    outcome = gridling("check", tmp_path / "home.toml", "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert "home.toml" in outcome.err and cause in outcome.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_editors_encoding_reads(tmp_path, encoding):
    (tmp_path / "home.toml").write_bytes(HOME.replace("[site]", '[site]\r\nname = "Müller"').encode(encoding))
    site = load_site(tmp_path / "home.toml")
    assert (site.site.name, site.control.state_dir) == ("Müller", tmp_path / "state")


def test_a_secret_is_not_echoed(gridling, tmp_path):
    (tmp_path / "home.toml").write_text("[mqtt]\npassword = 123456")
    outcome = gridling("check", tmp_path / "home.toml")
    assert "mqtt.password" in outcome.err and "123456" not in outcome.err


def test_check_finds_what_would_stop_a_run(gridling, tmp_path):
    (tmp_path / "home.toml").write_text(
        HOME + '[[device]]\nname = "it"\nprofile = "mqtt"\nbinds = "batery"\nreadings.soc = "soc"'
    )
    outcome = gridling("check", tmp_path / "home.toml")
    assert "device[1]: needs a broker" in outcome.err and "did you mean battery?" in outcome.err
