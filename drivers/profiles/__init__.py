"""Device profiles: TOML files that say how to speak to one kind of device. docs/profiles.md has the format."""

import dataclasses
import functools
import tomllib
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.ports import FRAMINGS
from drivers.profiles.section import Section
from drivers.protocols import PROTOCOLS, named
from drivers.text import decode

FOLDER = Path(__file__).parent
MAX_FILE_BYTES = 1 << 18
SITE_NAMES = ("rated_kw", "battery_max_a", "safe_current_a", "phase_switching", "watchdog_s")
CHECKS = ("capture", "example", "peer")


@dataclasses.dataclass(frozen=True)
class Profile:
    title: str
    protocol: str
    sources: tuple[str, ...]  # where its facts come from
    checked: tuple[str, ...]  # which of CHECKS its tests hold, besides an emulator
    port: int
    unit: int
    baud: int
    framing: str
    timeout_s: float
    pause_s: float
    connect_wait_s: float
    layout: Any  # what its protocol makes of the other keys


@functools.cache
def shipped_paths() -> dict[str, Path]:
    """By name. The folder says what kind of device it is."""
    return {path.stem: path for path in sorted(FOLDER.glob("*/*.toml"), key=lambda path: path.stem)}


def shipped_names() -> list[str]:
    return list(shipped_paths())


@functools.cache
def shipped(name: str, channel: int = 1) -> Profile:
    return load_profile(shipped_paths()[name], channel)


def load_profile(path: Path, channel: int = 1) -> Profile:
    """`channel` picks among the like outputs of one device, by each register's `channel_step`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
        if len(raw) > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 10} KiB")
        document = tomllib.loads(decode(raw).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    return _profile(Section(document, f"{path}: "), channel)


def _profile(top: Section, channel: int) -> Profile:
    protocol = top.take("protocol", str, "modbus", PROTOCOLS)
    read_layout = PROTOCOLS[protocol].layout
    profile = Profile(
        title=top.take("title", str),
        protocol=protocol,
        sources=top.texts("sources"),
        checked=top.texts("checked", CHECKS),
        port=top.take("port", int, 502, range(1, 0x10000)),
        unit=top.take("unit", int, 1, range(256)),
        baud=top.take("baud", int, 9600, range(300, 1_000_001)),
        framing=top.take("framing", str, "8N1", FRAMINGS),
        timeout_s=top.take("timeout_ms", int, 1000, range(10, 30_001)) / 1000,
        pause_s=top.take("pause_ms", int, 0, range(2001)) / 1000,
        connect_wait_s=top.take("connect_wait_ms", int, 0, range(10_001)) / 1000,
        layout=named(read_layout)(top, channel) if read_layout else None,
    )
    top.finish()
    return profile
