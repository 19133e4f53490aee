"""From the arguments of `Problem` to its attributes, finding every fault on the way."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from steering_model.base.arrays import frozen
from steering_model.errors import ProblemError
from steering_model.problem.constraints import expand_rows, read_constraints
from steering_model.problem.cost import read_reference, read_weight
from steering_model.problem.dynamics import (
    has_one_for_each_step,
    read_gain,
    read_sampling_period,
    read_transition,
    zero_order_hold,
)
from steering_model.problem.limits import MAX_HORIZON, MAX_RESPONSES, response_count
from steering_model.problem.names import read_names
from steering_model.problem.noise import read_blocks, read_disturbance
from steering_model.problem.target import expand_goals, read_target
from steering_model.problem.values import Faults, match_word, read_integer, shown, suggestion

POLICIES = ("feedback", "open_loop")


def validated_attributes(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every attribute of the problem, or a ProblemError with every fault."""
    faults = Faults()
    parts = _read_plant(given, faults)
    parts |= _read_specification(given, parts, faults)
    if not faults and parts["sampling_period"] is not None:
        sampled = zero_order_hold(parts["A"], parts["B"], parts["D"], parts["sampling_period"], faults)
        parts |= zip("ABD", sampled, strict=True)
    if faults:
        raise ProblemError(faults)
    return _expand(parts)


def _read_horizon(value: Any, faults: Faults) -> int | None:
    horizon = read_integer(value, ("horizon",), faults)
    if horizon is not None and not 1 <= horizon <= MAX_HORIZON:
        faults.add(("horizon",), f"must be from 1 to {MAX_HORIZON}, found {shown(value)}")
        return None
    return horizon


def _read_plant(given: Mapping[str, Any], faults: Faults) -> dict[str, Any]:
    """The matrices, and the sizes and names that follow from them. What cannot be known is None."""
    horizon = _read_horizon(given["horizon"], faults)
    A = read_transition(given["A"], faults)
    n = None if A is None else A.shape[-1]
    states = read_names(given["states"], ("states",), n, "x", faults)
    if n is None and states is not None:
        n = len(states)
    B = read_gain(given["B"], ("dynamics", "B"), n, faults)
    m = None if B is None or (n is None and B.shape[-1] == 1) else B.shape[-1]
    inputs = read_names(given["inputs"], ("inputs",), m, "u", faults)
    if m is None and inputs is not None:
        m = len(inputs)
    D = read_gain(given["D"], ("dynamics", "D"), n, faults)
    p = None if D is None else D.shape[-1]
    for name, matrices in zip("ABD", (A, B, D), strict=True):
        if matrices is not None:
            has_one_for_each_step(matrices, ("dynamics", name), horizon, faults)
    if horizon and n and m and p and (count := response_count(horizon, n, m, p)) > MAX_RESPONSES:
        faults.add(
            ("horizon",),
            f"{horizon} steps with {n} states, {m} inputs and {p} disturbances need about {count:,} "
            f"variables; the limit is {MAX_RESPONSES:,}. Use fewer, longer steps",
        )
    period = read_sampling_period(given["sampling_period"], faults)
    sizes = {"horizon": horizon, "n": n, "m": m, "p": p}
    return sizes | {"states": states, "inputs": inputs, "A": A, "B": B, "D": D, "sampling_period": period}


def _read_specification(given: Mapping[str, Any], plant: Mapping[str, Any], faults: Faults) -> dict[str, Any]:
    horizon, n, states = plant["horizon"], plant["n"], plant["states"]
    policy = match_word(given["policy"], POLICIES)
    if policy is None:
        faults.add(
            ("policy",), f"unknown policy {shown(given['policy'])}; {suggestion(given['policy'], POLICIES)}"
        )
    final = given["Q_final"]
    state_steps, input_steps = (range(1, horizon + 1), range(horizon)) if horizon else (None, None)
    return {
        "policy": policy,
        "initial": read_blocks(given["initial"], ("initial",), n, "states", faults),
        "disturbance": read_disturbance(given["disturbance"], plant["p"], horizon, faults),
        "Q": read_weight(given["Q"], "Q", n, horizon, faults),
        "R": read_weight(given["R"], "R", plant["m"], horizon, faults),
        "Q_final": 0.0 if final is None else read_weight(final, "Q_final", n, horizon, faults),
        "reference": read_reference(given["reference"], states, horizon, faults),
        "state_constraints": read_constraints(
            given["state_constraints"], ("state_constraints",), states, state_steps, faults
        ),
        "input_constraints": read_constraints(
            given["input_constraints"], ("input_constraints",), plant["inputs"], input_steps, faults
        ),
        "target": read_target(given["target"], states, faults),
    }


def _expand(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Give every step its own matrices and rows. This is the first allocation of the model's size."""
    N, n, m, p = (parts[size] for size in ("horizon", "n", "m", "p"))
    shapes = {
        "A": (N, n, n),
        "B": (N, n, m),
        "D": (N, n, p),
        "Q": (N, n, n),
        "R": (N, m, m),
        "Q_final": (n, n),
        "reference": (N + 1, n),
    }
    attributes = {name: part for name, part in parts.items() if name != "sampling_period"}
    for name, shape in shapes.items():
        attributes[name] = frozen(np.ascontiguousarray(np.broadcast_to(parts[name], shape)))
    attributes["state_rows"] = expand_rows(parts["state_constraints"], parts["states"], range(1, N + 1))
    attributes["input_rows"] = expand_rows(parts["input_constraints"], parts["inputs"], range(N))
    attributes["goals"] = expand_goals(parts["target"], parts["states"])
    return attributes
