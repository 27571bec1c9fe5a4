"""XML: North America's Green Button (ESPI) meter data, and ENTSO-E's prices."""

import math
from collections import Counter, defaultdict
from typing import BinaryIO, NamedTuple
from xml.etree import ElementTree

from drivers.errors import InputError
from drivers.files.channels import Channel, ready_channel
from drivers.files.options import Options
from drivers.files.payloads import MAX_JSON_BYTES
from drivers.files.units import KW, PRICE

_FLOWS = {"1": "import", "19": "export", "4": "grid"}
_WATT_HOURS = "72"
_ELECTRICITY = ("0", "1", "2")  # unstated, and metered at low or high voltage
_PER_INTERVAL = ("0", "4")  # unstated, and the change over each interval rather than a register's reading
_SHORTEST_DAY_S = 23 * 3600


class _Kind(NamedTuple):
    quantity: str  # empty for gas, water and registers
    kwh: float


def xml_channels(file: BinaryIO, head: bytes, path: str, options: Options) -> list[Channel]:
    head = head.replace(b"\0", b"")  # of UTF-16
    if b"Publication_MarketDocument" in head:
        return _entsoe_channels(file, path, options)
    if b"naesb.org/espi" not in head:
        raise InputError(f"{path}: this file is XML or a web page, but not Green Button data; export the data as CSV")
    try:
        channels = _green_button_channels(file, options)
    except (ElementTree.ParseError, ValueError, OverflowError, LookupError) as error:
        raise InputError(f"{path}: damaged Green Button data: {error!s:.200}") from None
    if not channels:
        raise InputError(f"{path}: this Green Button data has no readings of electricity for each interval")
    return channels


def _entsoe_channels(file: BinaryIO, path: str, options: Options) -> list[Channel]:
    from drivers.feeds.entsoe import read_publication

    if len(raw := file.read(MAX_JSON_BYTES + 1)) > MAX_JSON_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_JSON_BYTES >> 20} MiB for a service's answer")
    try:
        currencies, prices = read_publication(raw)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return [ready_channel(f"price in {'/'.join(sorted(currencies))}", PRICE, prices, options, market=True)]


def _green_button_channels(file: BinaryIO, options: Options) -> list[Channel]:
    """A block of readings lies under a MeterReading's address, which links to the ReadingType that explains them."""
    kinds: dict[str, _Kind] = {}
    related: dict[str, list[str]] = {}
    blocks: list[tuple[str, int, list[tuple[int, int, float]]]] = []
    for _, entry in ElementTree.iterparse(file):
        if entry.tag.rpartition("}")[2] != "entry":
            continue
        links = [(link.get("rel"), link.get("href", "")) for link in entry.iterfind("{*}link")]
        address = next((href for rel, href in links if rel == "self"), str(len(kinds)))
        if (kind := entry.find(".//{*}ReadingType")) is not None:
            kinds[address] = _kind(kind)
        if entry.find(".//{*}MeterReading") is not None:
            related[address] = [href for rel, href in links if rel == "related"]
        if readings := [_reading(element) for element in entry.iterfind(".//{*}IntervalReading")]:
            blocks.append((next((href for rel, href in links if rel == "up"), address), len(kinds), readings))
        entry.clear()
    flows: dict[tuple[str, str, bool], dict[int, tuple[int, int, float]]] = defaultdict(dict)
    for address, kinds_before, readings in blocks:
        owners = (links for own, links in related.items() if address in links or address.startswith(f"{own}/"))
        linked = [kinds[link] for links in owners for link in links if link in kinds]
        # Some utilities' links lead nowhere; a type then stands before its readings.
        quantity, kwh = (linked or list(kinds.values())[: max(kinds_before, 1)][-1:] or [_Kind("", 0)])[0]
        for start_s, length_s, value in readings if quantity else ():
            key = (quantity, address.partition("/MeterReading")[0], length_s >= _SHORTEST_DAY_S)
            flows[key][start_s] = (start_s, start_s + length_s, value * kwh * 3600 / length_s)
    channels, seen = [], Counter[str]()
    for (quantity, *_), rows in flows.items():
        seen[quantity] += 1
        name = f"{quantity} of meter {seen[quantity]}" if sum(key[0] == quantity for key in flows) > 1 else quantity
        channels.append(ready_channel(name, KW, sorted(rows.values()), options, quantity=quantity))
    return channels


def _kind(element: ElementTree.Element) -> _Kind:
    def stated(tag: str, otherwise: str) -> str:
        return (element.findtext(f"{{*}}{tag}") or otherwise).strip()

    usable = stated("uom", "") == _WATT_HOURS and stated("commodity", "0") in _ELECTRICITY
    usable = usable and stated("accumulationBehaviour", "0") in _PER_INTERVAL
    quantity = _FLOWS.get(stated("flowDirection", "1"), "") if usable else ""
    return _Kind(quantity, 10.0 ** int(stated("powerOfTenMultiplier", "0")) / 1000)


def _reading(element: ElementTree.Element) -> tuple[int, int, float]:
    start_s, length_s = (int(float(element.findtext(f"{{*}}timePeriod/{{*}}{t}", ""))) for t in ("start", "duration"))
    value = float(element.findtext("{*}value") or "nan")
    if not (0 <= start_s < 2**32 and 0 < length_s < 2**32) or math.isinf(value):
        raise ValueError(f"the reading at {start_s} has an impossible time or value")
    return start_s, length_s, value
