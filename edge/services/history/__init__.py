"""What happened, quarter-hour by quarter-hour: noted at each tick, and kept on a thread of its own."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, TypeVar

from edge.core.controller import Controller
from edge.runtime.keeper import store_path
from edge.runtime.workers import Worker
from edge.services import Host, Service
from edge.services.history.archive import Archive
from edge.services.history.earlier import earlier_rows
from edge.services.history.recorder import Recorder
from edge.services.history.views import Views
from edge.site.zones import calendar_for

if TYPE_CHECKING:
    from edge.core.bill.saving import Booking

T = TypeVar("T")
_CLOSING_PATIENCE_S = 10.0


class History(Service):
    def __init__(self, host: Host, days: int) -> None:
        self._host, self._days, self._calendar = host, days, calendar_for(host.site.site.timezone)
        self._worker, self._recorder = Worker("history"), Recorder(host.site)
        self._archive: Archive | None = None

    def start(self) -> None:
        site = self._host.site
        learnt = self._host.think(lambda planner: planner.forecaster.save())

        def open_archive() -> None:
            self._archive = Archive(store_path(site).with_suffix(".history"), self._days)
            self._archive.begin_with(lambda: earlier_rows(learnt, site, self._calendar))

        self._worker.start()
        self._worker.submit(open_archive)

    def note(self, controller: Controller, booking: "Booking | None") -> None:
        quarter, visits = self._recorder.note(controller, booking)
        if visits:
            self._with_archive(lambda archive: archive.visits.extend(visits))
        if quarter:
            self._with_archive(lambda archive: archive.add(quarter.row()))

    def view(self, look: Callable[[Views], T]) -> Future[T]:
        host = self._host

        def looked(archive: Archive) -> T:
            quarter = self._recorder.quarter
            present = quarter.row() if quarter else None
            return look(Views(archive, host.site, self._calendar, int(host.now_s()), present))

        return self._with_archive(looked)

    def _with_archive(self, work: Callable[[Archive], T]) -> Future[T]:
        def attempt() -> T:
            assert self._archive, "it is opened by the worker's first job"
            return work(self._archive)

        return self._worker.submit(attempt)

    def stop(self) -> None:
        last, self._recorder.quarter = self._recorder.quarter, None
        if last:
            self._with_archive(lambda archive: archive.add(last.row()))
        self._with_archive(Archive.flush)
        self._with_archive(Archive.close)
        self._worker.close(_CLOSING_PATIENCE_S)

    def health(self) -> dict[str, dict[str, Any]]:
        problem = self._archive.problem if self._archive else ""
        return {"history": {"ok": not problem, "detail": problem}}
