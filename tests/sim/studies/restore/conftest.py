import shutil

import pytest

from tests.conftest import ROOT


@pytest.fixture
def example(tmp_path):
    """A copy of the example study. Call it to replace some text in one file; it returns the study file."""
    shutil.copytree(ROOT / "examples" / "feeder", tmp_path / "feeder")

    def edit(name="study.toml", old="", new=""):
        path = tmp_path / "feeder" / name
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new, 1) if old else text + new)
        return tmp_path / "feeder" / "study.toml"

    return edit
