"""Collects the quantities of a history from the main file and from any others."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from drivers.errors import InputError
from drivers.files.channels import Channel, NeedsUnit, NoValues
from drivers.files.findings import SIGNS, Findings
from drivers.files.flows import gives_way, runs_both_ways, turned_signs
from drivers.files.options import Options, Source
from drivers.files.quantities import OWN_NAMES, UNITS, quantity_of
from drivers.files.series import Series
from drivers.files.sources import SeriesFile, positive
from drivers.files.table import listed
from drivers.files.units import KW, currency_in, words
from drivers.files.vocabulary import says_sun

_EXTRAS = ("buy", "sell", "wholesale", "outdoor", "pv_forecast")


def gather(path: str | Path, options: Options) -> Findings:
    """`load` or what stands in for it, and whichever other quantities there are."""
    gatherer = _Gatherer(path, options)
    gatherer.take_flows()
    return gatherer.finished(_EXTRAS)


def gather_extras(where: str, options: Options) -> Findings:
    """The prices and weather in files of their own, for flows that come from elsewhere."""
    own = [quantity for quantity in _EXTRAS if options.sources.get(quantity, Source()).path]
    return _Gatherer(where, options).finished(tuple(own))


class _Gatherer:
    def __init__(self, path: str | Path, options: Options) -> None:
        self.path, self.options = path, options
        self.sources = dict(options.sources)
        if options.column:
            self.sources["load"] = replace(self.sources.get("load", Source()), column=options.column)
        self.chosen = {quantity for quantity, source in self.sources.items() if source.path or source.column}
        self.found = Findings(str(path))
        self._meant: dict[str, list[Channel]] = {}  # where the main file's columns are not what they are called
        self._files: dict[tuple[object, ...], SeriesFile] = {}
        self._used: set[tuple[str, str]] = set()

    def take_flows(self) -> None:
        metered, series = self.chosen & set(SIGNS), self.found.series
        if metered and "load" in self.chosen:
            raise InputError(f"{min(metered)} serves only to work out the load, which is given too; leave one out")
        self._see_through_names()
        if not metered and self._take("load"):
            self._take("pv")
            with suppress(InputError):
                self._take_meters(self.found.witnesses)
            return
        self._take_meters(series)
        if not series.keys() & {"import", "grid"}:
            names = listed([channel.name for channel in self._file(Source()).numeric])
            raise InputError(
                f"{self.path}: no column is named as load or as import; "
                f"give --load FILE, or --column load=NAME or import=NAME with one of {names}"
            )
        self._take("pv")
        doubtful = ["battery"] * ("battery" in series)
        doubtful += ["grid"] * ("grid" in series and "pv" in series and "grid" not in (*self.chosen, *self._meant))
        turned = turned_signs(series, doubtful)
        for name in turned:
            series[name] = series[name].negated()
            self.found.origins[name] += ", with its sign turned"
        if "grid" in turned:
            name = series["grid"].name
            self.found.notes.append(
                f"{name} is positive while exporting, as the other sign leaves a negative load; "
                "--column grid=NAME takes it as it stands"
            )
        if "battery" in series:
            way, other = ("discharging", "charge") if "battery" in turned else ("charging", "discharge")
            self.found.notes.append(
                f"{series['battery'].name} is positive while {way}, the sign that leaves the likelier load; "
                f"--column {other}=NAME says otherwise"
            )

    def finished(self, extras: tuple[str, ...]) -> Findings:
        for quantity in extras:
            if quantity != "wholesale" or quantity in self.chosen:
                self._take(quantity)
        for file in self._files.values():
            names = dict.fromkeys(c.name for c in file.channels if (file.path, c.name) not in self._used)
            self.found.unused |= {file.path: list(names)} if names else {}
        self.found.notes = list(dict.fromkeys(self.found.notes))
        return self.found

    def _take_meters(self, into: dict[str, Series]) -> None:
        if "grid" not in self.chosen and self._take("import", into):
            self._take("export", into)
        elif not self._take("grid", into):
            return
        ways = self._take("charge", into) + self._take("discharge", into)
        if "battery" in self.chosen or self._is_battery_flow(ways):
            self._take("battery", into)

    def _is_battery_flow(self, ways: int) -> bool:
        """Whether a column named for the battery alone tells what the `ways` found so far do not."""
        channels = self._unclaimed("battery")
        if ways == 2 or (series := self._peek(channels)) is None:
            return not ways and not any(channel.unit and channel.unit.energy for channel in channels)
        if series.values.min() < 0 < series.values.max():
            return not ways
        return bool(ways) or not any(channel.unit and channel.unit.energy for channel in channels)  # else its content

    def _see_through_names(self) -> None:
        """A meter calls its import "consumption" or "grid", and may call its export "generation"."""
        if self.chosen & {"load", "grid"}:
            return
        file = self._file(Source())
        load, pv, grid, imports, exports = map(self._unclaimed, ("load", "pv", "grid", "import", "export"))
        if any(words(channel.name) in OWN_NAMES for channel in load) and "export" not in self.chosen:
            return
        load = load or ([] if imports or grid else [c for c in file.likely(KW) if quantity_of(c) is None])
        spare = pv and "pv" in self.chosen and not exports and "export" not in self.chosen
        spare = spare and not any(says_sun(channel.name) for channel in pv)
        if spare and (imports or grid or "import" in self.chosen or self._gives_way(load, pv)):
            exports, pv = pv, []
            self._meant["export"] = exports
        if not (imports or grid or exports or self.chosen & set(SIGNS)) and self._runs_both_ways(load):
            self._meant |= {"load": [], "grid": load}
        elif imports or not (exports or "export" in self.chosen):
            self._meant["load"] = load
        elif grid and not load and (series := self._peek(grid)) and series.values.min() >= 0:
            self._meant["import"] = grid
        elif not pv or "export" in self.chosen or self._gives_way(load, exports):
            self._meant |= {"load": [], "import": load}
        else:
            self._meant["load"] = load

    def _runs_both_ways(self, channels: list[Channel]) -> bool:
        series = self._peek(channels)
        return series is not None and runs_both_ways(series)

    def _gives_way(self, consumption: list[Channel], sun: list[Channel]) -> bool:
        used, made = self._peek(consumption), self._peek(sun)
        return used is not None and made is not None and gives_way(used, positive(made))

    def _peek(self, channels: list[Channel]) -> Series | None:
        with suppress(InputError):
            if channels:
                unit = None if any(channel.unit for channel in channels) else self.options.unit
                return self._file(Source()).merged(channels, unit)
        return None

    def _unclaimed(self, quantity: str, file: SeriesFile | None = None) -> list[Channel]:
        """The main file's channels whose names say `quantity`, but for those that a flag gives to another."""
        file = file or self._file(Source())
        names = [name for s in self.sources.values() if s.column and not s.path for name in s.column.split("+")]
        claimed = {channel.name for name in names for channel in file.named(name)}
        return [channel for channel in file.holding(quantity) if channel.name not in claimed]

    def _file(self, source: Source) -> SeriesFile:
        own = {key: value for key, value in asdict(source).items() if value and key not in ("path", "column", "unit")}
        path = source.path or self.path
        key = (str(path), *own.items())
        if key not in self._files:
            self._files[key] = SeriesFile(path, replace(self.options, **own))
        return self._files[key]

    def _take(self, quantity: str, into: dict[str, Series] | None = None) -> bool:
        source = self.sources.get(quantity, Source())
        file = self._file(source)
        if (series := self._read(quantity, source, file)) is None:
            return False
        if series.unit != UNITS[quantity]:
            raise InputError(f"{file.path}: {series.name} is in {series.unit}, but {quantity} needs {UNITS[quantity]}")
        series = positive(series) if quantity in ("pv", "export") else series
        if quantity in ("charge", "discharge") and not source.column:
            series = positive(series)
        series = replace(series, currency=currency_in(source.unit or "") or series.currency)
        (self.found.series if into is None else into)[quantity] = series
        self._used |= {(file.path, name) for name in series.columns}
        known = f" ({file.format})" if file.format else ""
        self.found.origins[quantity] = f"{series.name} in {file.path}{known}"
        if into is not self.found.witnesses:
            self.found.notes += [f"{file.path}: {note}" for note in series.notes]
        return True

    def _read(self, quantity: str, source: Source, file: SeriesFile) -> Series | None:
        channels = file.named(source.column) if source.column else self._channels(file, quantity, bool(source.path))
        if not channels and not source.column:
            if source.path:
                raise InputError(f"{file.path}: no column in {UNITS[quantity]} to take {quantity} from")
            return None
        unitless, flag = not any(channel.unit for channel in channels), f"--column {quantity}=NAME"
        unit = source.unit or (self.options.unit if unitless and UNITS[quantity] == KW else None)
        try:
            return file.column(source.column, unit, flag) if source.column else file.merged(channels, unit, flag)
        except (NoValues, NeedsUnit) as error:
            hint = f"; for {quantity} alone, --unit {quantity}=UNIT" if isinstance(error, NeedsUnit) else ""
            dispensable = (*_EXTRAS, "battery", *(() if hint else ("pv", "export", "charge", "discharge")))
            if quantity not in dispensable or source != Source():
                raise InputError(f"{error}{hint}") from None
            self.found.notes.append(f"not used: {error}{hint}")
            return None

    def _channels(self, file: SeriesFile, quantity: str, dedicated: bool) -> list[Channel]:
        """The channels whose names say `quantity`. A file given for it alone needs no such name."""
        if dedicated:
            found = file.holding("buy" if quantity == "wholesale" else quantity)
            found = found or (file.holding("pv") if quantity == "export" else [])
            found = found or (file.holding("load") if quantity == "import" else [])
            return [channel for channel in found if channel.default] or found or file.likely(UNITS[quantity])
        if quantity in self._meant:
            names = {channel.name for channel in self._meant[quantity]}
            same = file is self._file(Source())
            return self._meant[quantity] if same else [channel for channel in file.channels if channel.name in names]
        found = self._unclaimed(quantity, file)
        if quantity == "outdoor" and (len(found) > 1 or not all(channel.unit for channel in found)):
            return []
        if quantity in ("buy", "sell") and "wholesale" in self.chosen and len(found) > 1:
            return []
        return found
