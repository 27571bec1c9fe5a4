import contextlib
import json
import os
from pathlib import Path

import pytest

from edge.commands.export.document import board_document
from sim.generated.synthetic import JUNE_2026_S
from sim.micropython import Missing, build_firmware, unix_port, with_ulab

STAND_INS = Path(__file__).with_name("stand_ins")


@contextlib.contextmanager
def skipping_if_missing():
    try:
        yield
    except Missing as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """The .mpy files of `make firmware`. Every test here runs those, not the sources."""
    with skipping_if_missing():
        return build_firmware(tmp_path_factory.mktemp("firmware"))


@pytest.fixture
def ulab(library):
    with skipping_if_missing(), with_ulab(library, STAND_INS) as board:
        yield board


@pytest.fixture
def unix(library):
    with skipping_if_missing(), unix_port(library, STAND_INS) as board:
        yield board


@pytest.fixture
def exported(tmp_path):
    """Writes a site as a board wants it, and gives the path."""

    def write(site):
        path = tmp_path / "site.json"
        path.write_text(json.dumps(board_document(site, JUNE_2026_S)[0]))
        return str(path)

    return write
