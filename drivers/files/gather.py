"""Collects the quantities of a history from the main file and from any others."""

from dataclasses import asdict, replace
from pathlib import Path

from drivers.errors import InputError
from drivers.files.channels import Channel, NeedsUnit, NoValues
from drivers.files.options import Options, Source
from drivers.files.quantities import OWN_NAMES, UNITS, quantity_of
from drivers.files.series import Series
from drivers.files.sources import SeriesFile, positive
from drivers.files.table import listed
from drivers.files.units import KW, words

_METERED = ("import", "export", "grid", "charge", "discharge")  # stand in for the load


class Gatherer:
    def __init__(self, path: str | Path, options: Options) -> None:
        self.path, self.options = path, options
        self.sources = dict(options.sources)
        if options.column:
            self.sources["load"] = replace(self.sources.get("load", Source()), column=options.column)
        self.chosen = {quantity for quantity, source in self.sources.items() if source.path or source.column}
        self.notes: list[str] = []
        self._files: dict[tuple[object, ...], SeriesFile] = {}

    def gather(self) -> dict[str, Series]:
        """By quantity: `load` or what stands in for it, and whichever others there are."""
        metered = self.chosen & set(_METERED)
        if metered and "load" in self.chosen:
            raise InputError(f"{min(metered)} serves only to work out the load, which is given too; leave one out")
        found = {} if metered else self._all("load")
        if not found:
            found = {} if "grid" in self.chosen else self._all("import")
            found |= self._all("export" if found else "grid", "charge", "discharge")
        if not found.keys() & {"load", "import", "grid"}:
            names = listed([channel.name for channel in self._file(Source()).numeric])
            raise InputError(
                f"{self.path}: no column is named as load or as import; "
                f"give --load FILE, or --column load=NAME or import=NAME with one of {names}"
            )
        found |= self._all("pv", "buy", "sell", "outdoor", "pv_forecast")
        self._note_unused()
        return found

    def _all(self, *quantities: str) -> dict[str, Series]:
        return {quantity: series for quantity in quantities if (series := self._one(quantity)) is not None}

    def _file(self, source: Source) -> SeriesFile:
        own = {key: value for key, value in asdict(source).items() if value and key not in ("path", "column", "unit")}
        path = source.path or self.path
        key = (str(path), *own.items())
        if key not in self._files:
            self._files[key] = SeriesFile(path, replace(self.options, **own))
        return self._files[key]

    def _one(self, quantity: str) -> Series | None:
        source = self.sources.get(quantity, Source())
        file, flag = self._file(source), f"--column {quantity}=NAME"
        channels = file.named(source.column) if source.column else self._channels(file, quantity, bool(source.path))
        if not channels and not source.column:
            if source.path:
                raise InputError(f"{file.path}: no column in {UNITS[quantity]} to take {quantity} from")
            return None
        unitless = not any(channel.unit for channel in channels)
        unit = source.unit or (self.options.unit if unitless and UNITS[quantity] == KW else None)
        try:
            series = file.column(source.column, unit, flag) if source.column else file.merged(channels, unit, flag)
        except (NoValues, NeedsUnit) as error:
            hint = f"; for {quantity} alone, --unit {quantity}=UNIT" if isinstance(error, NeedsUnit) else ""
            dispensable = ("buy", "sell", "outdoor", "pv_forecast", *(() if hint else ("pv", "export")))
            if quantity not in dispensable or source != Source():
                raise InputError(f"{error}{hint}") from None
            self.notes.append(f"not used: {error}{hint}")
            return None
        if series.unit != UNITS[quantity]:
            raise InputError(f"{file.path}: {series.name} is in {series.unit}, but {quantity} needs {UNITS[quantity]}")
        series = positive(series) if quantity in ("pv", "export") else series
        if not source.column and OWN_NAMES.get(words(series.name)) != quantity:
            series = series.noting(f"{quantity} is taken from {series.name}")
        self.notes += [f"{file.path}: {note}" for note in series.notes]
        return series

    def _channels(self, file: SeriesFile, quantity: str, dedicated: bool) -> list[Channel]:
        """The channels whose names say `quantity`. A file given for it alone needs no such name."""
        found = file.holding(quantity)
        if dedicated:
            return [channel for channel in found if channel.default] or found or file.likely(UNITS[quantity])
        if quantity == "outdoor" and (len(found) > 1 or not all(channel.unit for channel in found)):
            return []
        if any(OWN_NAMES.get(words(channel.name)) == quantity for channel in found):
            return found
        claimed = [c for s in self.sources.values() if s.column and not s.path for c in file.named(s.column)]
        exports, imports = file.holding("export"), file.holding("import")
        unnamed = [channel for channel in file.likely(KW) if quantity_of(channel) is None]
        # Beside an export and nothing else, "consumption" is what came from the grid.
        is_meter = not imports and ("export" in self.chosen or (bool(exports) and not file.holding("pv")))
        if quantity == "load":
            found = [] if is_meter else found or ([] if imports or file.holding("grid") else unnamed)
        elif quantity == "import" and is_meter:
            found = file.holding("load") or unnamed
        return [channel for channel in found if channel not in claimed]

    def _note_unused(self) -> None:
        """A column of power with a name that means nothing to us may be the PV."""
        if self.chosen & {"load", "import", "grid", "pv"}:
            return
        file = self._file(Source())
        used = [channel for quantity in ("load", "import") for channel in self._channels(file, quantity, False)]
        unused = [c.name for c in file.likely(KW) if c.unit and quantity_of(c) is None and c not in used]
        if unused:
            self.notes.append(f"{file.path}: not used: {listed(unused)}; --column pv=NAME names the PV")
