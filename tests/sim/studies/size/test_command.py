import numpy as np
import pytest

from edge.site.zones import iso_time
from sim.backtest.rows import Backtest
from sim.generated.synthetic import generated_home
from sim.studies.size import trials
from sim.studies.size.home import YEAR_DAYS, home_from
from sim.studies.size.money import Size
from tests.edge.core.assets.loads.rig import PEAK, pump
from tests.edge.core.homes import AMSTERDAM, PV, battery


def write_home(folder, name, days=2, seed=0, peak_kw=6.0, policy="auto", tariff=PEAK):
    history = generated_home(days, 3600, seed, peak_kw)
    rows = [
        f"{iso_time(history.start_s + row * 3600, 'UTC')},{history.load_kw[row]:.3f},{history.pv_kw[row]:.3f}"
        for row in range(len(history))
    ]
    (folder / f"{name}.csv").write_text("\n".join(["start,load_kw,pv_kw", *rows]))
    pv = f"[pv]\npeak_kw = {peak_kw}\n" * bool(peak_kw)
    control = f'[control]\npolicy = "{policy}"\nhorizon_hours = 24\n'
    (folder / f"{name}.toml").write_text(tariff.replace("[site]", f'[site]\nname = "<{name}>"') + control + pv)
    return folder / f"{name}.toml", folder / f"{name}.csv"


def test_the_promised_saving_is_that_of_a_backtest(tmp_path, gridling_sim):
    site, data = write_home(tmp_path, "a")
    found = gridling_sim("size", site, data, "--keep-pv", "--max-pv-kw", 0, "--report", tmp_path / "r.html", "--json")
    best = found.json["best"]
    assert best["npv"] == max(option["npv"] for option in found.json["screened"]) > 0
    assert found.json["stochastic"]["npv"] >= found.json["mean_day"]["npv"]
    before = gridling_sim("backtest", site, data, "--policy", "self", "--json").json["cost"]
    power = {"charge_kw": best["battery_kw"], "discharge_kw": best["battery_kw"], "min_soc": 0.1, "initial_soc": 0.1}
    site.write_text(site.read_text() + "curtailable = true\n" + battery(capacity_kwh=best["battery_kwh"], **power))
    after = gridling_sim("backtest", site, data, "--json").json["cost"]
    assert best["yearly_saving"] == pytest.approx((before - after) / 2 * YEAR_DAYS, rel=1e-3)
    page = (tmp_path / "r.html").read_text()
    assert page.count('id="figure_1"') == 2
    assert "&lt;a&gt;" in page


def test_buying_nothing_is_an_answer(tmp_path, gridling_sim):
    dear = ["--pv-cost", 90000, "--battery-cost", 9000, "--report", tmp_path / "r.html"]
    assert gridling_sim("size", *write_home(tmp_path, "a"), *dear).out.startswith("Buy nothing")


def test_a_community_shares_out_all_of_its_storage_and_gain(tmp_path, gridling_sim):
    flat = AMSTERDAM + "[tariff]\nbuy = 0.4\n"
    write_home(tmp_path, "a", policy="self", tariff=flat)
    write_home(tmp_path, "b", 2, 1, 0.0, "self", flat)
    members = "".join(f'[[member]]\nsite = "{name}.toml"\ndata = "{name}.csv"\n' for name in "ab")
    (tmp_path / "street.toml").write_text('[community]\nname = "street"\n' + members)
    found = gridling_sim("size", tmp_path / "street.toml", "--report", tmp_path / "r.html", "--json").json
    homes = found["members"]
    assert found["npv"] > found["alone"]["npv"] > 0
    assert sum(home["battery_kwh"] for home in homes) == pytest.approx(found["together"]["best"]["battery_kwh"])
    assert sum(home["npv"] for home in homes) == pytest.approx(found["npv"])
    assert all(home["npv"] > home["alone"]["npv"] for home in homes)


def test_sampled_backtests_on_two_processes_estimate_the_whole(site_from, monkeypatch):
    monkeypatch.setattr(trials, "_ROWS_WORTH_A_PROCESS", 0)
    site = site_from(AMSTERDAM + '[control]\npolicy = "self"\n' + PV)
    home, size = home_from(site, generated_home(45, 1800), (), True, []), Size(0, 5, 3)
    with trials.processes() as pool:
        trial = trials.Trial(home, trials.Effort(1800, 40, 2), pool)
        estimate = trial.yearly_savings([size], "")[0]
    whole = Backtest(*home.equipped(size), "self").run().summary()["cost"] / 45 * YEAR_DAYS
    assert trial.days == 10
    assert estimate == pytest.approx(trial.plain_bill() - whole, rel=0.1)


def test_flexible_loads_count_as_load_and_fine_rows_are_merged(site_from):
    history, notes = generated_home(2, 300), []
    home = home_from(site_from(AMSTERDAM + pump()), history, (), False, notes)
    assert home.history.load_kw == pytest.approx(np.reshape(history.load_kw, (-1, 3)).mean(axis=1) + 2)
    assert any("no pv.peak_kw" in note for note in notes)


@pytest.mark.parametrize(
    ("words", "days", "complaint"),
    [(["--discount-rate", 4], 3, "0.04 is 4%"), (["--pv-cost", "nan"], 3, "--pv-cost"), ([], 1, "at least 2 days")],
)
def test_bad_input_is_refused(tmp_path, gridling_sim, words, days, complaint):
    outcome = gridling_sim("size", *write_home(tmp_path, "a", days), *words)
    assert outcome.code == 2
    assert complaint in outcome.err


def test_a_site_file_needs_data(tmp_path, gridling_sim):
    assert "give DATA" in gridling_sim("size", write_home(tmp_path, "a")[0]).err
