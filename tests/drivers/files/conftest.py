import itertools

import pytest

from drivers.errors import InputError
from drivers.files import Options, read_series


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a new file."""
    numbers = itertools.count()

    def save(content):
        path = tmp_path / f"file{next(numbers)}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(saved):
    return lambda content, **options: read_series(saved(content), Options(**options))


@pytest.fixture
def refusal(read):
    """The message with which a series is refused."""

    def refuse(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return refuse
