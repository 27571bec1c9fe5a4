"""Chooses the back end, and loads only that one."""

from solvers.backends.backend import Backend


def open_backend(name: "str | None" = None, time_limit_s: float = 5.0, precise: bool = False) -> Backend:
    """The named back end: OSQP by default, and lite wherever OSQP is absent."""
    if name != "lite":
        try:
            from solvers.backends.osqp_backend import OsqpBackend

            return OsqpBackend(time_limit_s, precise)
        except ImportError:
            pass
    from solvers.backends.lite import LiteBackend

    return LiteBackend(time_limit_s, precise)
