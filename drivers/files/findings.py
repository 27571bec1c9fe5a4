"""What was found in a home's files, before it is put on one grid."""

from dataclasses import dataclass, field

from drivers.files.series import Series

SIGNS = {"import": 1, "grid": 1, "discharge": 1, "export": -1, "charge": -1, "battery": -1}  # in the load
PRICES = ("buy", "sell", "wholesale")


@dataclass
class Findings:
    where: str  # the main file, for messages
    series: dict[str, Series] = field(default_factory=dict)  # by quantity
    witnesses: dict[str, Series] = field(default_factory=dict)  # meters beside a given load, only to check it by
    origins: dict[str, str] = field(default_factory=dict)  # by quantity, in words
    unused: dict[str, list[str]] = field(default_factory=dict)  # the names of columns, by file
    notes: list[str] = field(default_factory=list)

    @property
    def main(self) -> Series:
        return next(self.series[name] for name in ("load", "import", "grid") if name in self.series)
