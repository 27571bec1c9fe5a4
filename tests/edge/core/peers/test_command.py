import csv

import numpy as np
import pytest

from edge.site import load_site
from edge.site.zones import iso_time
from sim.bench.fleet import agree_on_slots
from sim.fleet.community import load_community
from sim.generated.synthetic import generated_home
from tests.conftest import ROOT

SITE = """
site = {{ name = '{name}', timezone = "Europe/Amsterdam" }}
control = {{ slot_minutes = {minutes}, horizon_hours = 8 }}
tariff = {{ buy = [{{ from = "08:00", to = "12:00", price = {peak} }}, {{ price = 0.2 }}], sell = 0.05 }}
battery = [{{ capacity_kwh = 8, charge_kw = 4, discharge_kw = 4, initial_soc = 0.3 }}]
"""


@pytest.fixture
def community(tmp_path):
    """Half a day in rows of half an hour."""

    def write(keys="import_limit_kw = 3", names=("a", "b c", "../d+#"), minutes=(60, 60, 60), peaks=(0.5, 0.5, 0.5)):
        text = f'[community]\nname = "lane"\n{keys}\n'
        for number, name in enumerate(names):
            history = generated_home(1, 1800, number, 4.0 * number)
            rows = [
                f"{iso_time(history.start_s + row * 1800, 'UTC')},{history.load_kw[row]},{history.pv_kw[row]}\n"
                for row in range(24)
            ]
            (tmp_path / f"{number}.csv").write_text("start,load_kw,pv_kw\n" + "".join(rows))
            (tmp_path / f"{number}.toml").write_text(
                SITE.format(name=name, minutes=minutes[number], peak=peaks[number])
            )
            text += f'[[member]]\nsite = "{number}.toml"\ndata = "{number}.csv"\n'
        (tmp_path / "lane.toml").write_text(text)
        return tmp_path / "lane.toml"

    return write


def flows_kw(folder):
    traces = [csv.DictReader(path.read_text().splitlines()) for path in sorted(folder.iterdir())]
    return np.array([[float(row["grid_kw"]) for row in trace] for trace in traces])


def test_a_broker_gives_what_memory_does_and_traces_stay_in_their_folder(gridling_sim, community, tmp_path):
    by_broker = gridling_sim("fleet", community(), "--transport", "mqtt", "--trace", tmp_path / "out", "--json").json
    assert by_broker == gridling_sim("fleet", community(), "--json").json
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["%2E.%2Fd+#.csv", "a.csv", "b c.csv"]
    assert flows_kw(tmp_path / "out").sum(0).max() == pytest.approx(by_broker["peak_import_kw"], abs=1e-4)
    assert by_broker["peak_import_kw"] < 3.005 and by_broker["rounds_median"] >= 1


def test_amqtt_serves_where_mosquitto_is_absent(gridling_sim, community, monkeypatch):
    pytest.importorskip("amqtt")
    monkeypatch.setattr("sim.fleet.broker.find_mosquitto", lambda: None)
    assert gridling_sim("fleet", community(), "--transport", "mqtt", "--json").json["peak_import_kw"] < 3.005


def test_a_markets_bills_add_up_by_hand(gridling_sim, community, tmp_path):
    file = community("market = { buy = 0.15, sell = 0.12 }")
    found = gridling_sim("fleet", file, "--policy", "none", "--trace", tmp_path / "out", "--json").json
    flows, buy = flows_kw(tmp_path / "out"), np.where(np.arange(24) >= 16, 0.5, 0.2)
    traded_kwh = np.minimum(flows.clip(0).sum(0), (-flows).clip(0).sum(0)).sum() / 2
    net_kw = flows.sum(0)
    assert found["cost"] == pytest.approx(np.where(net_kw > 0, buy, 0.05) @ net_kw / 2 + 0.03 * traded_kwh, abs=1e-4)
    for side in ("bought", "sold"):
        assert sum(m[f"{side}_locally_kwh"] for m in found["members"].values()) == pytest.approx(traded_kwh, abs=1e-4)
    assert traded_kwh > 0.1


def test_the_report_compares_with_no_coordination(gridling_sim, community, tmp_path):
    told = gridling_sim("fleet", community(names=("<b>a", "b")), "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "Hours over a limit" in told.out and "<svg" in page and "&lt;b&gt;a" in page


@pytest.mark.parametrize(
    ("how", "complaint"),
    [
        ({"names": ("a", "A")}, "used twice"),
        ({"minutes": (60, 30, 60)}, "b c's differ"),
        ({"keys": "shared_bill = true", "peaks": (0.5, 0.6, 0.5)}, "needs one tariff"),
        ({"keys": "import_limit_kw = -1"}, "community.import_limit_kw: must be at least 0"),
        ({"keys": "connection = true"}, "belongs in the [[member]]"),
    ],
)
def test_a_bad_community_is_refused(gridling_sim, community, how, complaint):
    told = gridling_sim("fleet", community(**how))
    assert told.code == 2 and complaint in told.err and "lane.toml" in told.err


def test_the_examples_are_valid():
    table, members = load_community(ROOT / "examples/street/street.toml")
    assert len(members) == 3 and load_site(ROOT / "examples/street/number-7.toml").community.name == table.name


def test_the_benchmarks_processes_hold_the_limit():
    assert [slot["flow_kw"] for slot in agree_on_slots(4, 1)] == pytest.approx([4.8, 4.8], abs=0.2)
