"""Pyomo logs to standard output. This keeps its messages for an error of our own instead."""

import io
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout

from pyomo.common.log import LoggingIntercept

# Pyomo's log handlers, its temporary files and the streams that it swaps all belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def pyomo_messages() -> Iterator[io.StringIO]:
    """Pyomo also takes a standard output for granted, which pythonw does not have."""
    messages = io.StringIO()
    with (
        _ONE_AT_A_TIME,
        LoggingIntercept(messages, "pyomo", logging.WARNING),
        redirect_stdout(messages) if sys.stdout is None else nullcontext(),
    ):
        yield messages
