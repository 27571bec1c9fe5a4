"""Keeps the running controller small."""

import contextlib
import ctypes
import importlib
import sys
import threading
from types import ModuleType
from typing import Any

# scipy, under OSQP, pulls in every part of numpy, and paho imports urllib for proxies.
_RARELY_USED = (
    *("numpy.f2py", "numpy.fft", "numpy.ma", "numpy.polynomial", "numpy.testing"),
    *("pydoc", "urllib.request"),
)
# OSQP imports these functions by name, and calls them only to generate C code.
_RARELY_CALLED = {"jinja2": ("Environment", "PackageLoader", "select_autoescape")}
_M_ARENA_MAX = -8  # from glibc's malloc.h
_loading = threading.Lock()


class _StandIn(ModuleType):
    """Loads the real module when something in it is first wanted."""

    def __getattr__(self, attribute: str) -> Any:
        asked_for = () if self.__name__ in _RARELY_CALLED else ("__path__", "__all__", "__version__")
        if attribute.startswith("__") and attribute not in asked_for:
            raise AttributeError(attribute)  # only someone looking over every module
        if attribute in _RARELY_CALLED.get(self.__name__, ()):
            return lambda *arguments, **keywords: self._real(attribute)(*arguments, **keywords)
        return self._real(attribute)

    def _real(self, attribute: str) -> Any:
        with _loading:
            if sys.modules.get(self.__name__) is self:
                del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), attribute)


def slim_down() -> None:
    """Call before any thread starts."""
    with contextlib.suppress(OSError, AttributeError):  # not every C library has it
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)  # one heap for all threads
    # No dependency of ours. Where it happens to be installed, paho looks for proxies, and so loads urllib after all.
    sys.modules.setdefault("socks", None)  # type: ignore[arg-type]
    for name in (*_RARELY_USED, *_RARELY_CALLED):
        if name not in sys.modules:
            stand_in = sys.modules[name] = _StandIn(name)
            package, _, last = name.rpartition(".")
            if package:
                setattr(importlib.import_module(package), last, stand_in)
