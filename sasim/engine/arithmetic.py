"""Keeps a strategy's arithmetic the same from run to run, and names what it still depends on."""

import functools
import platform
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy

from sasim.version import __version__

T = TypeVar("T")


@np.errstate(all="ignore")
def quietly(function: Callable[..., T], *arguments: Any) -> T:
    """Strategies test their numbers themselves, whatever np.seterr the user has chosen."""
    return function(*arguments)


def on_one_thread(function: Callable[..., T], *arguments: Any) -> T:
    with _thread_pools().limit(limits=1, user_api="blas"):
        return quietly(function, *arguments)


def platform_stamp() -> str:
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    vector = next((n for n in ("AVX512F", "AVX2", "SVE", "ASIMD") if features.get(n)), "plain")
    return (
        f"sasim {__version__}, NumPy {np.__version__}, SciPy {scipy.__version__}, "
        f"{platform.machine()} {vector} {_blas_kernels()}"
    ).strip()


@functools.cache
def _blas_kernels() -> str:
    return " ".join(sorted({pool.get("architecture") or "" for pool in _thread_pools().info()}))


@functools.cache
def _thread_pools() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
