"""State-space objects of python-control and scipy.signal, read without importing either."""

import math
import re
from typing import Any

from steering_model.errors import Fault, ProblemError
from steering_model.problem.values import as_float

_PERIOD = ("dynamics", "sampling_period")


def system_arguments(system: Any, sampling_period: float | None) -> dict[str, Any]:
    """The arguments of `Problem` that a state-space object supplies."""
    if not all(hasattr(system, attribute) for attribute in ("A", "B", "dt")):
        raise ProblemError(
            f"expected a state-space system with A, B and dt, found {type(system).__name__}; "
            "convert it with control.ss(system) or system.to_ss()"
        )
    # scipy marks continuous time by None, and python-control by 0. True is discrete with no stated period.
    if not system.dt:
        if sampling_period is None:
            raise ProblemError([Fault(_PERIOD, "is needed, because the system is in continuous time")])
    elif sampling_period is not None:
        if system.dt is not True and not math.isclose(system.dt, as_float(sampling_period) or 0.0):
            message = f"is {sampling_period}, but the system is already sampled every {system.dt:g}"
            raise ProblemError([Fault(_PERIOD, message)])
        sampling_period = None
    return {
        "A": system.A,
        "B": system.B,
        "sampling_period": sampling_period,
        "states": _chosen_labels(getattr(system, "state_labels", None)),
        "inputs": _chosen_labels(getattr(system, "input_labels", None)),
    }


def _chosen_labels(labels: list[str] | None) -> list[str] | None:
    """python-control's labels, unless they are its own placeholders."""
    if not labels or all(re.fullmatch(r"[xu]\[\d+\]", label) for label in labels):
        return None
    return labels
