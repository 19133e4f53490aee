"""BLAS threads. The matrices here are small, and spare threads only spin and fight for the cores."""

from contextlib import AbstractContextManager
from typing import Any

import threadpoolctl


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """The casadi wheel renames its OpenBLAS, which hides it from threadpoolctl."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Covers the libraries that are loaded by now."""
    return threadpoolctl.threadpool_limits(1, user_api="blas")
