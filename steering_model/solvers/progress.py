"""The clock of one solver run: its deadline, and a line in the log now and then."""

import logging
import math
import time

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    def __init__(self, seconds: float | None) -> None:
        self._last_line = time.perf_counter()
        self._deadline = self._last_line + (math.inf if seconds is None else seconds)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def report(self, iteration: int, objective: float, infeasibility: float) -> None:
        if (now := time.perf_counter()) - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            logger.info(
                "  Iteration %d: objective %.6g, infeasibility %.1e.", iteration, objective, infeasibility
            )
