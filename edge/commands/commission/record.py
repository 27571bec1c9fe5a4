"""What was ordered and what was read during a commissioning, and its file. Every verdict follows from this alone."""

import bisect
import dataclasses
import json
import math
import statistics
from pathlib import Path
from typing import Any, NamedTuple

from drivers.device import FLAGS, RANGES, Values
from drivers.errors import InputError

FORMAT = 1
MAX_FILE_BYTES = 1 << 26
KEPT_KEYS = frozenset((*RANGES, *FLAGS))


class Signal:
    """One reading over time. It holds its value between samples."""

    def __init__(self, times_s: list[float], values: list[float]) -> None:
        self.times_s, self.values = times_s, values

    def __bool__(self) -> bool:
        return bool(self.values)

    def until(self, until_s: float) -> "Signal":
        count = bisect.bisect_right(self.times_s, until_s)
        return Signal(self.times_s[:count], self.values[:count])

    def between(self, from_s: float, until_s: float) -> list[float]:
        """With the value that stood at `from_s`."""
        first = max(bisect.bisect_right(self.times_s, from_s) - 1, 0)
        return self.values[first : max(bisect.bisect_right(self.times_s, until_s), first + 1)]

    def level(self, until_s: float, over_s: float = 1.5) -> float:
        return statistics.median(self.between(until_s - over_s, until_s))

    def covers(self, from_s: float, until_s: float) -> bool:
        """Whether it was being read at both ends."""
        ends = (bisect.bisect_right(self.times_s, at_s) - 1 for at_s in (from_s, until_s))
        return all(n >= 0 and at_s - self.times_s[n] < 6 for n, at_s in zip(ends, (from_s, until_s), strict=True))

    def crossing_s(self, from_s: float, until_s: float, start: float, change: float) -> float | None:
        """How long after `from_s` it had first moved from `start` by `change`."""
        span = range(bisect.bisect_right(self.times_s, from_s), bisect.bisect_right(self.times_s, until_s))
        return next((self.times_s[n] - from_s for n in span if change and (self.values[n] - start) / change >= 1), None)

    def period_s(self) -> float | None:
        """Between new values. A quiet house repeats one, so the shorter gaps tell the truth."""
        changes_s = [at_s for at_s, a, b in zip(self.times_s[1:], self.values, self.values[1:], strict=False) if a != b]
        gaps_s = sorted(later - earlier for earlier, later in zip(changes_s, changes_s[1:], strict=False))
        return gaps_s[len(gaps_s) // 4] if gaps_s else None


class Source(NamedTuple):
    """The reading that shows a flow. Times `factor` it is the power that the flow adds at the grid meter."""

    device: str
    key: str
    factor: float


class Step(NamedTuple):
    at_s: float
    until_s: float
    level_kw: float  # as a flow at the grid meter
    change_kw: float


class Wait(NamedTuple):
    """A time in which a device should leave the level at which it was held."""

    at_s: float
    until_s: float
    tolerance_kw: float


@dataclasses.dataclass
class Trial:
    """The test of one battery, charger, load or PV limit."""

    kind: str  # the site file's table
    asset: str
    device: str = ""
    source: Source | None = None
    others: list[Source] = dataclasses.field(default_factory=list)
    phase: int | None = None  # as the site file has it
    kw_per_a: float = 0.0  # of a charger, on all the phases that it should use
    rated_kw: float = 0.0
    holds_grid: bool = False  # it is told a grid flow, and not its own
    expects_watchdog: bool = True
    steps: list[Step] = dataclasses.field(default_factory=list)
    watchdog: Wait | None = None
    release: Wait | None = None
    refusal: str = ""
    cut_short: str = ""  # why it was not begun, or not finished


@dataclasses.dataclass
class Log:
    """Of one device. `keys` are those of its table that say nothing of its owner."""

    keys: dict[str, Any]
    samples: list[tuple[float, Values]] = dataclasses.field(default_factory=list)
    traffic: list[list[Any]] = dataclasses.field(default_factory=list)
    problem: str = ""  # with its last reading


@dataclasses.dataclass
class Record:
    phases: int
    voltage_v: float
    limit_kw: float  # the greater of those on import and export
    fused: bool
    stale_s: float
    feedback_delay_s: float | None
    all_measured: bool = False  # nothing generates unseen
    sun_unseen: bool = False  # so a device that is silent may be an inverter that sleeps
    logs: dict[str, Log] = dataclasses.field(default_factory=dict)
    trials: list[Trial] = dataclasses.field(default_factory=list)

    def signal(self, device: str, key: str, factor: float = 1.0) -> Signal:
        known = [(at_s, value) for at_s, values in self.logs[device].samples if (value := values.get(key)) is not None]
        return Signal([at_s for at_s, _ in known], [factor * value for _, value in known])

    def meters(self) -> list[str]:
        """The controller believes the first."""
        return [name for name in self.logs if self.signal(name, "grid_kw")]


def anonymous(record: Record) -> dict[str, Any]:
    """For the file. Names and error messages go too, since either may hold an address or a serial number."""
    names = {name: f"device {number}" for number, name in enumerate(record.logs, 1)}

    def renamed(source: Source) -> Source:
        return source._replace(device=names[source.device])

    trials = [
        dataclasses.replace(
            trial,
            asset=f"{trial.kind} {sum(other.kind == trial.kind for other in record.trials[:number])}",
            device=names.get(trial.device, ""),
            source=trial.source and renamed(trial.source),
            others=list(map(renamed, trial.others)),
            refusal=trial.refusal and "its words were left out",
        )
        for number, trial in enumerate(record.trials, 1)
    ]
    logs = {
        names[name]: dataclasses.replace(log, problem=log.problem and "its words were left out")
        for name, log in record.logs.items()
    }
    return {"format": FORMAT, **dataclasses.asdict(dataclasses.replace(record, logs=logs, trials=trials))}


def load_record(path: Path) -> Record:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    try:
        document = json.loads(raw, parse_constant=_finite, parse_float=_finite)
        if (version := document.pop("format")) != FORMAT:
            raise InputError(f"{path}: it has format {version!r:.20}, and this release reads format {FORMAT}")
        logs = {name: Log(**log) for name, log in document.pop("logs").items()}
        trials = list(map(_trial, document.pop("trials")))
        return Record(**document, logs=logs, trials=trials)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: not a record of gridling commission, or a damaged one") from None


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _trial(raw: dict[str, Any]) -> Trial:
    trial = Trial(**raw)
    trial.source, trial.others = trial.source and Source(*trial.source), [Source(*it) for it in trial.others]
    trial.steps = [Step(*step) for step in trial.steps]
    trial.watchdog, trial.release = trial.watchdog and Wait(*trial.watchdog), trial.release and Wait(*trial.release)
    return trial
