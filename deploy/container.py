"""Starts gridling in its container: with the given arguments, or as a Home Assistant add-on."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

GRIDLING = (sys.executable, "-m", "edge")


class Places(NamedTuple):
    site: Path = Path("/config/site.toml")
    options: Path = Path("/data/options.json")
    token: Path = Path("/tmp/supervisor-token")  # in memory, and so in no backup
    url: str = "http://supervisor/core"
    web: str = 'host = "0.0.0.0"\ningress_from = "172.30.32.2"  # the Supervisor, which checks each login'


def prepare_add_on(token: str, places: Places) -> list[str]:
    """The arguments to run with. The first start proposes a site file; later ones leave it alone."""
    with open(places.token, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(token)
    if not places.site.exists():
        draft = places.site.with_suffix(".draft")
        init = ("init", draft, "--force", "--home-assistant", places.url, "--token-file", places.token)
        proposal = subprocess.run([*GRIDLING, *init], stdout=subprocess.PIPE, text=True, check=False)
        if proposal.returncode:
            sys.exit(proposal.returncode)
        # The last line of advice is for a command line, which an add-on lacks.
        print(*proposal.stdout.replace(str(draft), str(places.site)).splitlines()[:-1], sep="\n", flush=True)
        text = re.sub(r"(?m)^\[web\].*", f"[web]\n{places.web}", draft.read_text(encoding="utf-8"))
        draft.write_text(text, encoding="utf-8")
        draft.replace(places.site)
    read_only = json.loads(places.options.read_bytes()).get("read_only", True)
    return ["run", str(places.site), *["--read-only"] * read_only]


def main() -> None:
    arguments, token = sys.argv[1:], os.environ.pop("SUPERVISOR_TOKEN", "")
    if not arguments:
        arguments = prepare_add_on(token, Places()) if token else ["run", str(Places().site)]
    os.execv(sys.executable, [*GRIDLING, *arguments])  # in this process's place, so that signals reach it


if __name__ == "__main__":
    main()
