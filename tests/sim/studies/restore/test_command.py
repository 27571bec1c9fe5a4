import numpy as np

from sim.bench.restore import ieee123_study
from sim.studies.restore.homes import Home, demand_of, settle_homes
from sim.studies.restore.program import Program
from sim.studies.restore.schedule import best_schedules


def test_the_example_gains_from_control_and_its_report_is_safe(example, gridling_sim, tmp_path):
    study = example("study.toml", '"diesel"', '"<b>$diesel$"')
    result = gridling_sim("restore", study, "--json", "--report", tmp_path / "report.html").json
    restored_kwh = [schedule["restored_kwh"] for schedule in result["schedules"]]
    assert restored_kwh == sorted(restored_kwh) and restored_kwh[-1] > 1.2 * restored_kwh[0]
    last, trial = result["schedules"][-1], result["trial"]
    assert "quarry" not in last["live_step"] and max(last["generated_kw"]["<b>$diesel$"]) <= 460.001
    assert trial["released_homes"] == trial["capped_homes"] > 0
    assert trial["over_target_kwh"] < 0.02 * trial["target_kwh"]
    page = (tmp_path / "report.html").read_text()
    assert page.count('id="figure_1"') == 4 and "<b>" not in page


def test_a_feeder_that_stays_dark_is_an_answer_too(example, gridling_sim, tmp_path):
    outcome = gridling_sim("restore", example("study.toml", "460", "1"), "--report", tmp_path / "report.html")
    assert outcome.code == 0 and "Buses to control: none." in outcome.out


def test_ieee123_gains_a_fifth_with_twenty_buses(measured):
    study = ieee123_study(measured, (0, 20))
    homes = [Home(member, study.edges_s) for member in study.members]
    demands = list(map(demand_of, study.feeder.loads, settle_homes(study.feeder.loads, homes)))
    fixed, flexible = best_schedules(Program(study.file, study.feeder, demands), demands, 600)
    assert flexible.restored_kw.sum() > 1.2 * fixed.restored_kw.sum() and flexible.gap < 0.002
    assert np.allclose(sum(flexible.generated_kw.values()), flexible.target_kw.sum(axis=0), atol=0.01)
