"""One device on a Modbus link: batched reads, and writes that are checked and rationed."""

from drivers.errors import DeviceError, ReadOnly
from drivers.portable.frames import ILLEGAL_FUNCTION, Declined, Refused

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Mapping, Sequence
    from typing import Any

    from drivers.flash import FlashBudget
    from drivers.portable.registers import Register

    Batch = tuple[str, int, int]  # table, first address, count
    Words = tuple[int, ...]
    Wants = Sequence[tuple[Register, float]]
    Changes = list[tuple[Register, Words]]

MAX_READ = 125
LAG_S = 5  # some gateways answer from a cache
FORGOTTEN_S = 60  # by then a watchdog may have undone the write


class BudgetSpent(DeviceError):
    """Nothing was written, because the day's flash writes are used up."""


class Unit:
    def __init__(
        self,
        link: "Any",
        number: int,
        flash: "FlashBudget | None",
        clock: "Callable[[], float]",
        max_gap: int = 0,
        max_read: int = MAX_READ,
        either_function: bool = False,
    ) -> None:
        """Reads may run over `max_gap` unwanted registers. With `either_function`, 6 is tried if 16 is refused."""
        self.link, self.number, self.clock = link, number, clock
        self._flash, self._max_gap, self._max_read = flash, max_gap, max_read
        self._either_function, self._wants_single = either_function, False
        self._unseen: dict[Any, tuple[Words, float]] = {}  # by a register's place
        self._was_away = False  # so its watchdog may have acted, which no register need show
        self._plans: dict[Any, list[Batch]] = {}

    def read(self, registers: "Mapping[str, Register]") -> "dict[str, Any]":
        """A register that the device refuses reads as None. Raises Declined if it declines them all."""
        found = self._words(list(registers.values()))
        return {name: r.decode(words) if words else None for (name, r), words in zip(registers.items(), found)}

    def settle(self, wants: "Wants", releasing: bool = False) -> bool:
        """Bring registers to these values, in this order, writing only those that differ or feed a watchdog.

        False means that a write does not show yet. Call again: it is not repeated, and fails after `LAG_S`.
        """
        checked = [register for register, _ in wants if register.read_back]
        held, failures = self._read_back(checked)
        wanted = [(register, register.encode(value)) for register, value in wants]
        renewed = [] if releasing else [r for r, _ in wanted if r.feeds or (self._was_away and not r.flash)]
        due = [r for r, words in wanted if held.get(r.place) != words or r in renewed]
        whole = any(register.together for register in due)
        changes = [(r, words) for r, words in wanted if r in due or (whole and r.together)]
        if self._flash and not self._flash.allows(sum(register.flash for register, _ in changes), releasing):
            raise BudgetSpent(f"{self._flash.used} flash writes in 24 hours; no more for now")
        for run in _runs(changes):
            self._write(run)
        self._was_away = self._was_away and releasing
        # A register that cannot be read, as on some older firmware, is written blind.
        fresh = [(r.place, words) for r, words in changes if held.get(r.place) not in (None, words)]
        for place, words in fresh:
            self._unseen[place] = words, self._unseen.get(place, (words, self.clock()))[1]
        if fresh:
            failures += self._read_back(checked)[1]
        if failures:  # only now, so that an old failure never holds up a new setpoint
            raise DeviceError(failures[0])
        return not any(register.place in self._unseen for register in checked)

    def forget(self) -> None:
        self._was_away = self._was_away or bool(self._plans)
        self._plans.clear()
        self._unseen.clear()

    def _read_back(self, registers: "list[Register]") -> "tuple[dict[Any, Words | None], list[str]]":
        """What the registers hold, counting recent writes that do not show yet; and which writes never showed."""
        try:
            held = {register.place: words for register, words in zip(registers, self._words(registers))}
        except Declined as error:  # whether that is an outage is for the readings to show
            raise Refused(str(error))
        failures = []
        for register in registers:
            place = register.place
            if place not in self._unseen:
                continue
            found, (words, written_s) = held[place], self._unseen.pop(place)
            if found is None or found == words or register.decode(found) is None:
                continue
            if self.clock() - written_s <= LAG_S:
                held[place], self._unseen[place] = words, (words, written_s)
            elif self.clock() - written_s <= FORGOTTEN_S:
                shown, meant = register.decode(found), register.decode(words)
                failures.append(f"{register} reads back {shown} after {meant} was written")
        return held, failures

    def _write(self, run: "Changes") -> None:
        single = len(run) == len(run[0][1]) == 1
        if self._wants_single and len(run) > 1:
            for change in run:
                self._write([change])
            return
        try:
            self._send(run, single and (run[0][0].single or self._wants_single))
        except Refused as refusal:
            if self._wants_single or not self._either_function or not (single or refusal.code == ILLEGAL_FUNCTION):
                raise
            try:
                for change in run:
                    self._send([change], len(change[1]) == 1)
            except Refused:
                raise refusal
            self._wants_single = True

    def _send(self, run: "Changes", single: bool) -> None:
        cells = sorted(cell for register, words in run for cell in zip(register.addresses, words))
        wear = sum(register.flash for register, _ in run)
        if self._flash:
            self._flash.spend(wear)  # beforehand: a write may land although its answer is lost
        try:
            self.link.write(self.number, run[0][0].table, cells[0][0], [word for _, word in cells], single)
        except (Refused, ReadOnly):
            if self._flash:
                self._flash.refund(wear)
            raise

    def _words(self, registers: "list[Register]") -> "list[Words | None]":
        key = tuple([register.place for register in registers])
        pending = list(self._plans.get(key) or _merge(_pieces(registers), self._max_gap, self._max_read))
        plan, declined = [], None
        cells: dict[str, dict[int, int]] = {}
        for batch in pending:
            table, first, count = batch
            try:
                words = self.link.read(self.number, table, first, count)
                cells.setdefault(table, {}).update(enumerate(words, first))
            except (Refused, Declined) as error:
                declined = error if isinstance(error, Declined) else declined
                smaller = self._split(batch, registers)
                if smaller:
                    pending.extend(smaller)
                    continue
            plan.append(batch)
        if declined and not cells:
            raise declined
        self._plans[key] = plan
        found: list[Any] = [tuple(map(cells.get(table, {}).get, addresses)) for table, addresses in key]
        return [None if None in words else words for words in found]

    def _split(self, batch: "Batch", registers: "list[Register]") -> "list[Batch]":
        """Many devices refuse a read that touches one unmapped address. Try without gaps, then value by value."""
        table, first, count = batch
        inside = [piece for piece in _pieces(registers) if piece[0] == table and first <= piece[1] < first + count]
        for smaller in (_merge(inside, 0, self._max_read), inside):
            if len(smaller) > 1:
                return smaller
        return []


def _runs(changes: "Changes") -> "list[Changes]":
    """Neighbours go out in one request, so that the device never sees half of a change."""
    runs: list[Changes] = []
    follows = None
    for register, words in changes:
        joins = register.table == "holding" and not register.single
        if not joins or follows != min(register.addresses):
            runs.append([])
        runs[-1].append((register, words))
        follows = max(register.addresses) + 1 if joins else None
    return runs


def _pieces(registers: "Iterable[Register]") -> "list[Batch]":
    pieces = set()
    for register in registers:
        first, count = min(register.addresses), len(register.addresses)
        if max(register.addresses) - first < count:
            pieces.add((register.table, first, count))
        else:
            pieces.update((register.table, address, 1) for address in register.addresses)
    return sorted(pieces)


def _merge(pieces: "Iterable[Batch]", max_gap: int, max_read: int) -> "list[Batch]":
    batches: list[Batch] = []
    for table, address, count in pieces:
        if batches:
            last_table, first, length = batches[-1]
            joined = max(length, address + count - first)
            if table == last_table and address - first - length <= max_gap and joined <= max_read:
                batches[-1] = (table, first, joined)
                continue
        batches.append((table, address, count))
    return batches
