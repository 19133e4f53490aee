"""Pyomo logs to standard output. This keeps its messages for an error of our own instead."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common.log import LoggingIntercept


@contextmanager
def pyomo_messages() -> Iterator[io.StringIO]:
    messages = io.StringIO()
    with LoggingIntercept(messages, "pyomo", logging.WARNING):
        yield messages
