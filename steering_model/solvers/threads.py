"""BLAS threads. The matrices here are small, and spare threads only spin and fight for the cores."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import threadpoolctl


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """The casadi wheel renames its OpenBLAS, which hides it from threadpoolctl."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)


@cache
def _libraries(_has_ipopt: bool) -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def one_blas_thread(*, in_ipopt: bool = False) -> AbstractContextManager[Any]:
    """The search for libraries is slow, so it is done once, and once more after IPOPT has loaded its own."""
    return _libraries(in_ipopt).limit(limits=1, user_api="blas")
