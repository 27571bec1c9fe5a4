import re

from sim.bench.soak import Soak
from sim.commands.demo.home import home_demo


def test_a_short_soak_with_many_faults(tmp_path):
    soak = Soak(tmp_path, days=1, seed=1, fault_every_s=600)
    soak.run(14 * 3600)
    assert len(soak.faults) == 6 and soak.runtime.planning.failures and any(soak.longest_s.values())
    assert soak.late == [] and soak.runtime.failed_ticks == 0
    assert 0 < soak.rig.emulators["hybrid"].flash_writes < 100


def test_the_demo_ends_with_a_saving_and_a_report(tmp_path, capsys):
    report = home_demo(tmp_path / "out")
    saved = re.search(r"saved ([\d.]+) EUR", capsys.readouterr().out)
    assert float(saved[1]) > 0.5 and saved[0] in report.read_text() and "<svg" in report.read_text()
