import re

from sim.bench import soak
from sim.commands.demo.home import home_demo


def test_a_short_soak():
    figures = soak.measure(None, days=0.5, seed=1)
    assert figures["events"] > 100 and figures["failed_ticks"] == 0
    assert 0 < figures["most_flash_writes_a_day"] < 100


def test_the_demo_ends_with_a_saving_and_a_report(tmp_path, capsys):
    report = home_demo(tmp_path / "out", tick_s=20)
    saved = re.search(r"saved ([\d.]+) EUR", capsys.readouterr().out)
    assert (
        float(saved[1]) > 0.5 and saved[0] in report.read_text() and "as the controller was told" in report.read_text()
    )
