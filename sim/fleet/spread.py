"""A stack whose streets are dealt to a process for each core."""

import gc
import multiprocessing
import time
from collections import Counter
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any

from drivers.errors import RunError
from edge.site.community import Community
from sim.fleet.bridges import Delivery
from sim.fleet.community import Member
from sim.fleet.stack import Stack


def _serve(pipe: Connection, tables: Sequence[Community], members_of: Callable[[Community], Sequence[Member]]) -> None:
    stack = Stack([(table, members_of(table)) for table in tables])
    while True:
        method, arguments = pipe.recv()
        if method == "cpu_s":
            gc.freeze()  # no real home's garbage collector walks its neighbours' objects
            pipe.send(time.process_time())
        else:
            pipe.send(getattr(stack, method)(*arguments))


class Spread(Stack):
    """`members_of` is called in the processes, so it must be picklable."""

    def __init__(
        self, tables: Sequence[Community], members_of: Callable[[Community], Sequence[Member]], processes: int
    ) -> None:
        super().__init__([(table, ()) for table in tables])
        self._workers = []
        for number in range(min(processes, len(tables))):
            own, (pipe, theirs) = tables[number::processes], multiprocessing.Pipe()
            process = multiprocessing.get_context("spawn").Process(
                target=_serve, args=(theirs, own, members_of), daemon=True
            )
            process.start()
            theirs.close()
            self._workers.append((process, pipe, {table.name for table in own}))

    def _ask(self, method: str, arguments: Callable[[set[str]], tuple[Any, ...]] = lambda streets: ()) -> list[Any]:
        try:
            for _, pipe, streets in self._workers:
                pipe.send((method, arguments(streets)))
            return [pipe.recv() for _, pipe, _ in self._workers]
        except (EOFError, OSError):
            raise RunError("a process of homes ended early; it may have run out of memory") from None

    def plan(self, row: int) -> int:
        self.now_ms = max(self.now_ms, *self._ask("plan", lambda streets: (row,)))
        return self.now_ms

    def act(self, row: int) -> None:
        self._ask("act", lambda streets: (row,))

    def exchange(self, now_ms: int, deliveries: Sequence[Delivery] | None) -> list[Delivery]:
        said = self._ask(
            "exchange", lambda streets: (now_ms, deliveries and [d for d in deliveries if d[0] in streets])
        )
        return [letter for letters in said for letter in letters]

    def settled(self) -> bool:
        return all(self._ask("settled"))

    def totals(self) -> Counter[str]:
        totals: Counter[str] = Counter()
        for part in self._ask("totals"):
            totals.update(part)
        return totals

    def rounds(self) -> int:
        return int(max(self._ask("rounds")))

    def cpu_s(self) -> list[float]:
        """Of each process so far."""
        return self._ask("cpu_s")

    def close(self) -> None:
        for process, pipe, _ in self._workers:
            process.terminate()
            process.join()
            pipe.close()
