"""The [forecast] table, and the file of a trained network that it names."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from edge.site.schema import MAX_FILE_BYTES, Problems, Table, key

KIND, FORMAT = "gridling network", 1
_MOST_CELLS, _MOST_WEIGHT = 64, 1_000_000


class Network(NamedTuple):
    cells: int
    weights: tuple[int, ...]
    better_for: tuple[str, ...] = ()  # which of "load" and "pv" it forecast better on the days held out

    def checksum(self) -> int:
        import zlib

        return zlib.crc32(json.dumps(self).encode())

    def text(self) -> str:
        return json.dumps({"kind": KIND, "format": FORMAT, "crc32": self.checksum(), **self._asdict()}) + "\n"


def read_network(path: Path) -> Network:
    """Raises ValueError with the cause."""
    from edge.core.forecast.network import shapes

    document = _document(path)
    cells, weights, better_for = (document.get(name) for name in Network._fields)
    if type(cells) is not int or not 0 < cells <= _MOST_CELLS:
        raise ValueError(f"damaged: cells must be a whole number from 1 to {_MOST_CELLS}")
    count = sum(rows * columns for rows, columns in shapes(cells))
    if not isinstance(weights, list) or len(weights) != count:
        raise ValueError(f"damaged: {cells} cells need {count} weights")
    if not all(type(weight) is int and abs(weight) <= _MOST_WEIGHT for weight in weights):
        raise ValueError(f"damaged: weights must be whole numbers within {_MOST_WEIGHT} of zero")
    if not isinstance(better_for, list):
        raise ValueError("damaged: better_for must be a list")
    network = Network(cells, tuple(weights), tuple(better_for))
    if document.get("crc32") != network.checksum():
        raise ValueError("damaged: its numbers do not match their checksum")
    return network


def _document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(error.strerror) from None
    if len(raw) > MAX_FILE_BYTES:
        raise ValueError(f"not a network: it is larger than {MAX_FILE_BYTES >> 20} MiB")
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError):
        raise ValueError("damaged: it is cut off or garbled" if KIND.encode() in raw else "not a network") from None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise ValueError("not a network")
    if document.get("format") != FORMAT:
        raise ValueError(f"in format {document.get('format')!r:.20}, and this release reads format {FORMAT}")
    return document


class Forecast(Table):
    network: Path = key(hint="name the file that `gridling-sim train` wrote")

    @classmethod
    def holding(cls, network: Network) -> "Forecast":
        """For a network that is in no file yet."""
        table = cls(network=Path())
        vars(table)["trained"] = network
        return table

    @cached_property
    def trained(self) -> Network:
        return read_network(self.network)

    def problems(self) -> Problems:
        try:
            self.trained  # noqa: B018
        except ValueError as error:
            yield "network", f"{self.network}: {error}; `gridling-sim train` writes one"
