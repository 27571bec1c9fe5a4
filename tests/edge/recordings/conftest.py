import pytest

from tests.drivers.feeds.market import Market


@pytest.fixture
def backtest(gridling_sim, tmp_path):
    """Bills data without control. A word of several lines is saved, and stands for its file."""

    def run(*words, site=""):
        path = tmp_path / "site.toml"
        path.write_text(f"[site]\ntimezone = 'Europe/Berlin'\n{site}\n")
        files = {word: tmp_path / f"file{n}.csv" for n, word in enumerate(words) if "\n" in word}
        for text, file in files.items():
            file.write_text(text)
        return gridling_sim("backtest", path, *(files.get(word, word) for word in words), "--policy", "none", "--json")

    return run


@pytest.fixture
def market():
    with Market() as server:
        yield server
        server.shutdown()
