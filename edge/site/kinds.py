"""The kinds of asset. Each is a folder of edge/core/assets with a `kind.py` and a function `build`."""

import importlib
from pathlib import Path
from typing import NamedTuple

import edge.core.assets
from edge.site.schema import Table

_FAMILIES = ("battery", "charger", "load")  # the last has the first claim on spare power


class Kind(NamedTuple):
    folder: str
    family: str
    tables: dict[str, type[Table]]


def _found() -> list[Kind]:
    kinds = []
    for path in sorted(path for root in edge.core.assets.__path__ for path in Path(root).glob("*/kind.py")):
        module = importlib.import_module(f"edge.core.assets.{path.parent.name}.kind")
        kinds.append(Kind(path.parent.name, module.FAMILY, module.TABLES))
    return sorted(kinds, key=lambda kind: _FAMILIES.index(kind.family))


KINDS = _found()
ASSET_TABLES = {name: table for kind in KINDS for name, table in kind.tables.items()}


def tables_of(family: str) -> tuple[str, ...]:
    return tuple(name for kind in KINDS if kind.family == family for name in kind.tables)
