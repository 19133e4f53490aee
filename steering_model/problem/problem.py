"""The `Problem` class."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steering_model.base.arrays import Array
from steering_model.errors import ProblemError
from steering_model.laws import Law
from steering_model.problem.constraints import Constraints, Rows
from steering_model.problem.names import default_names
from steering_model.problem.systems import system_arguments
from steering_model.problem.target import Goal, Target
from steering_model.problem.validation import validated_attributes


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Steer ``x[k+1] = A[k] x[k] + B[k] u[k] + D[k] w[k]`` for k = 0..N-1.

    The arguments take the same shorthands as the keys of a problem file. The attributes of the same
    names hold them in full: read-only arrays with one entry for each step, and tuples of laws.

    Parameters
    ----------
    horizon : int
        N, the number of steps.
    A, B, D : array_like
        Each is one matrix or N of them. A number is 1 x 1, and a flat list is a column of B or D.
    initial : list of laws
        Independent blocks of x[0]: laws, frozen scipy.stats laws, or numbers for what is known exactly.
    disturbance : list of laws, or N such lists
        Independent blocks of w[k], drawn afresh at each step.
    Q, R : array_like
        The weights of steps 0..N-1. Each is a diagonal, one matrix or N matrices.
    Q_final : array_like, optional
        The weight of x[N]. The default is 0.
    reference : array_like, optional
        One state or N + 1 of them. The default is 0.
    state_constraints, input_constraints : Constraints, optional
        Over steps 1..N and 0..N-1.
    target : Target, optional
    states, inputs : list of str, optional
        The defaults are x0, x1, ... and u0, u1, ...
    policy : {"feedback", "open_loop"}
    sampling_period : float, optional
        If given, A, B and D describe ``dx/dt = A x + B u + D w``. They are sampled with u and w held
        constant over each period, and the problem keeps only the sampled matrices.

    Attributes
    ----------
    n, m, p : int
        The sizes of x, u and w.
    state_rows, input_rows : Rows
        The constraints, with one row for each wall and step.
    goals : tuple of Goal
        The marginals that have a target, then the projections.

    Raises
    ------
    ProblemError
        With every fault that was found.
    """

    horizon: int
    n: int
    m: int
    p: int
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    policy: str
    A: Array
    B: Array
    D: Array
    initial: tuple[Law, ...]
    disturbance: tuple[tuple[Law, ...], ...]
    Q: Array
    R: Array
    Q_final: Array
    reference: Array
    state_constraints: Constraints | None
    input_constraints: Constraints | None
    target: Target | None
    state_rows: Rows
    input_rows: Rows
    goals: tuple[Goal, ...]

    def __init__(
        self,
        *,
        horizon: int,
        A: ArrayLike,
        B: ArrayLike,
        D: ArrayLike,
        initial: Any,
        disturbance: Any,
        Q: ArrayLike,
        R: ArrayLike,
        Q_final: ArrayLike | None = None,
        reference: ArrayLike | dict[str, float] | None = None,
        state_constraints: Constraints | None = None,
        input_constraints: Constraints | None = None,
        target: Target | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        policy: str = "feedback",
        sampling_period: float | None = None,
    ) -> None:
        vars(self).update(validated_attributes(locals()))

    @classmethod
    def from_system(
        cls,
        system: Any,
        *,
        horizon: int,
        D: ArrayLike,
        sampling_period: float | None = None,
        **arguments: Any,
    ) -> "Problem":
        """Take A, B and any names from a python-control or scipy.signal state-space object.

        `D` says how the noise enters the state, in the system's own time base; ``D=system.B`` adds it
        to the input. The system's output matrices, which it calls C and D, are not used. A
        continuous-time system needs `sampling_period`. The other arguments are those of `Problem`.
        """
        return cls(horizon=horizon, D=D, **(system_arguments(system, sampling_period) | arguments))

    def replace(self, **changes: Any) -> "Problem":
        """A validated copy with some arguments changed. What all steps share follows a new horizon."""
        if changes.get("sampling_period") is not None and not changes.keys() >= {"A", "B", "D"}:
            raise ProblemError(
                "a problem keeps only sampled matrices: give A, B and D with a sampling_period"
            )
        return type(self)(**(shortest_arguments(self) | changes))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return all(
            np.array_equal(value, getattr(other, name))
            if isinstance(value, np.ndarray)
            else value == getattr(other, name)
            for name, value in ((name, getattr(self, name)) for name in shortest_arguments(self))
        )

    def __hash__(self) -> int:
        return hash((self.horizon, self.states, self.inputs, self.policy))

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled arrays would be writeable, so the copy is built afresh.
        return _rebuild, (shortest_arguments(self),)

    def __repr__(self) -> str:
        return (
            f"<Problem: {self.horizon} steps, states {self.states}, inputs {self.inputs}, {self.policy}, "
            f"{len(self.state_rows)} state rows, {len(self.input_rows)} input rows, {len(self.goals)} goals>"
        )


def shortest_arguments(problem: Problem) -> dict[str, Any]:
    """Arguments that build an equal problem, with defaults as None and repeated steps given once."""
    steps = problem.disturbance
    return {
        "horizon": problem.horizon,
        "states": None if problem.states == default_names("x", problem.n) else problem.states,
        "inputs": None if problem.inputs == default_names("u", problem.m) else problem.inputs,
        "policy": problem.policy,
        **{name: _once_if_repeated(getattr(problem, name)) for name in "ABDQR"},
        "Q_final": problem.Q_final if problem.Q_final.any() else None,
        "reference": _once_if_repeated(problem.reference) if problem.reference.any() else None,
        "initial": problem.initial,
        "disturbance": steps[0] if all(step == steps[0] for step in steps) else {"steps": steps},
        "state_constraints": problem.state_constraints,
        "input_constraints": problem.input_constraints,
        "target": problem.target,
    }


def _once_if_repeated(steps: Array) -> Array:
    return steps[0] if (steps == steps[0]).all() else steps


def _rebuild(arguments: dict[str, Any]) -> Problem:
    return Problem(**arguments)
