import tomllib

import pytest

from edge.site import Site
from edge.site.schema import build
from tests.edge.services.running import HOME, WEB, Running


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Solar, a battery and a car, with a plan. A test puts back what it changes."""
    site = build(Site, tomllib.loads(HOME + WEB), tmp_path_factory.mktemp("home") / "site.toml")
    with Running(site) as running:
        running.planned()
        yield running
