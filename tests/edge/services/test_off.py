import subprocess
import sys

from tests.conftest import ROOT
from tests.edge.services.running import BASE, charger

PROGRAM = """
import sys
import edge.commands.run as run
runtime = run.Runtime(run.load_site(sys.argv[1]))
runtime.start_services()
print(*sys.modules)
"""


def test_what_is_switched_off_is_never_imported(tmp_path):
    (tmp_path / "site.toml").write_text(BASE + charger("car"))
    command = [sys.executable, "-c", PROGRAM, tmp_path / "site.toml"]
    modules = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split()
    assert "edge.services" in modules
    assert not {
        "edge.services.page",
        "edge.services.history",
        "edge.services.homeassistant",
        "edge.services.status",
        "edge.services.feeds",
        "paho.mqtt.client",
        "drivers.homeassistant",
        "websockets",
        "ocpp",
        "drivers.ocpp.central",
        "drivers.http",
        "drivers.c37118",
        "drivers.streams.sml",
        "edge.commands.commission",
    } & set(modules)
