"""Runs the core on numpy as if on a board whose floats are single."""

import contextlib
import functools
import sys
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy
import scipy.linalg

import solvers.backends.lite

_PORTABLE = ("solvers.", "edge.core.")
_CPYTHON_ONLY = ("solvers.backends.osqp_backend", "solvers.backends.sparse")


def _narrowed(value: Any) -> Any:
    is_double = isinstance(value, numpy.ndarray | numpy.floating) and value.dtype == numpy.float64
    return value.astype(numpy.float32) if is_double else value


class _SingleNumpy:
    # numpy's own linear algebra works in doubles whatever it is given.
    linalg = SimpleNamespace(
        cholesky=lambda matrix: scipy.linalg.cholesky(_narrowed(matrix), lower=True),
        inv=lambda matrix: scipy.linalg.lapack.sgetri(*scipy.linalg.lapack.sgetrf(matrix)[:2])[0],
    )

    def __getattr__(self, name: str) -> Any:
        found = getattr(numpy, name)
        if not callable(found) or isinstance(found, type):
            return found

        @functools.wraps(found)
        def single(*arguments: Any, **keywords: Any) -> Any:
            return _narrowed(found(*map(_narrowed, arguments), **keywords))

        setattr(self, name, single)
        return single


@contextlib.contextmanager
def single_precision() -> Iterator[None]:
    """Within this, the core's modules that are already imported make single arrays. Python's own floats stay double."""
    modules: list[Any] = [solvers.backends.lite]
    for name, module in list(sys.modules.items()):
        if name.startswith(_PORTABLE) and name not in _CPYTHON_ONLY and getattr(module, "np", None) is numpy:
            modules.append(module)
    single = _SingleNumpy()
    try:
        for module in modules:
            module.np = single
        yield
    finally:
        for module in modules:
            module.np = numpy
