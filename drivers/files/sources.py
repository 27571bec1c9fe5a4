"""A file of series, and the choice of one of them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, permutations
from pathlib import Path
from typing import BinaryIO

import numpy as np

from drivers.errors import InputError
from drivers.files.batches import Batch
from drivers.files.channels import Channel, NoValues, channels_of
from drivers.files.header import SAMPLE_ROWS
from drivers.files.layouts import upright
from drivers.files.named.markup import xml_channels
from drivers.files.named.nem12 import is_nem12, nem12_channels
from drivers.files.named.omie import is_omie, omie_channels
from drivers.files.named.tables import format_of
from drivers.files.options import Options
from drivers.files.payloads import is_json, payload_channels, read_json
from drivers.files.quantities import OWN_NAMES, UNITS, are_registers, is_market_price, parts_of, quantity_of
from drivers.files.records import is_xml, opened, peek, read_records
from drivers.files.series import Series, add, describe_gaps
from drivers.files.table import listed, require_rows, table_of
from drivers.files.twins import one_flow
from drivers.files.units import KW, Unit, currency_in, parse_unit, words
from drivers.files.zones import zone_named

_RECORD_FORMATS = {"NEM12": (is_nem12, nem12_channels), "OMIE": (is_omie, omie_channels)}
_MOST_RIVALS = 8


def _channels_in(file: BinaryIO, path: str, options: Options) -> tuple[str, list[Channel]]:
    """With the name of the format, if it is a known one."""
    head = peek(file)
    if is_xml(head):
        return "", xml_channels(file, head, path, options)
    if not is_json(head):
        return _record_channels(*read_records(file, path, options.encoding), path, options)
    found = read_json(file, path)
    if isinstance(found, list):
        return _record_channels("", iter([(np.arange(len(found)), found)]), path, options)
    return found.service, payload_channels(found, path, options)


def _record_channels(
    separator: str, batches: Iterator[Batch], path: str, options: Options
) -> tuple[str, list[Channel]]:
    first: Batch = next(batches, (np.zeros(0), []))
    batches = chain([first], batches)
    for name, (recognised, read) in _RECORD_FORMATS.items():
        if recognised(first[1][:SAMPLE_ROWS]):
            records = (record for lines, cells in batches for record in zip(lines.tolist(), cells, strict=True))
            return name, read(records, path, options)
    table = require_rows(table_of(separator, batches, path, options))
    known = format_of(table.header)
    parts = map(require_rows, upright(table))
    return known.name, [channel for part in parts for channel in channels_of(part, options, known)]


class SeriesFile:
    def __init__(self, path: str | Path, options: Options) -> None:
        self.path = str(path)
        if options.timezone:
            zone_named(options.timezone)  # a mistyped zone is an error even where the file needs none
        with opened(path) as file:
            self.format, self.channels = _channels_in(file, self.path, options)
        self._read: dict[tuple[object, Unit | None], Series] = {}
        if not self.numeric:
            raise InputError(f"{path}: no column beside the times holds numbers")

    @property
    def numeric(self) -> list[Channel]:
        return [channel for channel in self.channels if channel.numeric]

    def likely(self, gives: str | None = None) -> list[Channel]:
        """The channels that may be meant when none is named."""
        stated = [channel for channel in self.numeric if channel.unit and gives in (None, channel.unit.gives)]
        found = stated or [channel for channel in self.numeric if not channel.unit]
        found = [channel for channel in found if channel.quantity != ""] or found
        return [channel for channel in found if channel.default] or found

    def holding(self, quantity: str) -> list[Channel]:
        own = [channel for channel in self.channels if OWN_NAMES.get(words(channel.name)) == quantity]
        found = (
            own
            or parts_of(quantity, self.numeric)
            or [channel for channel in self.channels if quantity_of(channel) == quantity]
        )
        return [channel for channel in found if channel.unit] or found

    def named(self, name: str) -> list[Channel]:
        """By a header's or a label's text, by quantity, or by some words of the text."""
        wanted = words(name)
        for found in (
            [channel for channel in self.channels if name.strip() in (channel.name, channel.header)],
            [c for c in self.channels if wanted in (words(c.name), words(c.header), words(c.label))],
            self.holding(wanted) if wanted in UNITS else [],
            [channel for channel in self.numeric if f" {wanted} " in f" {words(channel.name)} "],
        ):
            if found and wanted:
                return found
        return []

    def column(self, name: str, unit: str | None, flag: str = "--column NAME") -> Series:
        """The channel of that name, or the sum of several joined by `+`. A `-` before it all turns the sign."""
        if name.startswith("-") and all(channel.name != name for channel in self.channels):
            series = self.column(name.lstrip("-"), unit, flag)
            return replace(series.negated(), name=f"-{series.name}")
        groups = [self.named(name)] if self.named(name) else [self.named(part) for part in name.split("+")]
        if not all(groups):
            raise InputError(f"{self.path}: no column {name!r}; {flag} takes one of {_names(self.numeric)}")
        parts = [self.merged(group, unit, flag) for group in groups]
        if len({part.unit for part in parts}) > 1:
            raise InputError(f"{self.path}: {name!r} adds columns of different units")
        return add(parts)

    def _series(self, channel: Channel, unit: Unit | None) -> Series:
        if (key := (channel.read, unit)) not in self._read:
            market, currency = is_market_price(channel, unit), channel.currency or currency_in(channel.name)
            self._read[key] = replace(channel.read(unit), columns=(channel.name,), market=market, currency=currency)
        return self._read[key]

    def merged(self, channels: list[Channel], unit: str | None, flag: str = "--column NAME") -> Series:
        """One series from channels that belong together: registers, or the two directions of one meter."""
        stated = parse_unit(unit) if unit else None

        def read(channel: Channel) -> Series:
            return self._series(channel, stated or channel.unit)

        if len(channels) == 1:
            return read(channels[0])
        if are_registers(channels):
            total = add(_with_values(channels, read) or [read(channels[0])])
            return total.noting(f"added up: {total.name}")
        if len({channel.header for channel in channels}) == 1:
            taken, fed = ([c for c in channels if quantity_of(c) == way] for way in ("import", "export"))
            if taken and fed and len(taken + fed) == len(channels):
                ways = [self.merged(taken, unit, flag), positive(self.merged(fed, unit, flag))]
                net = replace(add(ways, (1, -1)), name=channels[0].header)
                return net.noting(f"{net.name} is import minus export; --column import or export gives one of them")
            if len(channels) == 3 and (found := _net_block([read(channel) for channel in channels])):
                return found.noting(f"{found.name} is read, being the net of the other two; {flag} can name another")
        if len(channels) <= _MOST_RIVALS:
            with suppress(InputError):
                rivals = _with_values(channels, read)
                alike = len(rivals) == 1 or len(set(map(quantity_of, channels))) == 1
                if alike and (found := rivals[0] if len(rivals) == 1 else one_flow(rivals)):
                    others = _names([channel for channel in channels if channel.name != found.name])
                    return found.noting(f"{found.name} is read, since nothing more is told by {others}")
        raise InputError(f"{self.path}: several series could be meant; give {flag} with one of {_names(channels)}")


def _with_values(channels: list[Channel], read: Callable[[Channel], Series]) -> list[Series]:
    found = []
    for channel in channels:
        with suppress(NoValues):
            found.append(read(channel))
    return found


def positive(series: Series) -> Series:
    """Some portals write export and generation as negative numbers."""
    if series.values.max() > -0.05 * series.values.min() or series.values.min() >= 0:
        return series
    return series.negated().noting(f"{series.name} is negative, so its sign is turned")


def _net_block(blocks: list[Series]) -> Series | None:
    """A net meter's export may give delivered, received and net energy as three blocks under the same header."""
    if all(block.unit == KW and np.array_equal(block.start_s, blocks[0].start_s) for block in blocks):
        for taken, fed, net in permutations(blocks):
            one_way = taken.values.min() >= 0 and fed.values.min() * fed.values.max() >= 0
            wrong = abs(taken.values - abs(fed.values) - net.values).sum()
            if one_way and net.values.min() < 0 < net.values.max() and wrong <= 0.01 * abs(net.values).sum():
                return net
    return None


def _names(channels: list[Channel]) -> str:
    return listed([channel.name for channel in channels])


def read_series(path: str | Path, options: Options) -> Series:
    """One series of a file. Its notes say what was assumed and where it has gaps."""
    file = SeriesFile(path, options)
    if options.column is None:
        series = file.merged(file.likely(), options.unit)
    else:
        series = file.column(options.column, options.unit)
    gaps = series.gaps()
    return series.noting(f"{series.name} has {describe_gaps(*gaps, series.zone)}") if len(gaps[0]) else series
