"""Everything that is known about a controller, gathered in one place."""

from dataclasses import dataclass

import numpy as np

from steering_model.base.arrays import Array
from steering_model.controller import Controller
from steering_model.loop.noise import Noise
from steering_model.loop.responses import Kind, Responses, close_loop
from steering_model.problem import Problem
from steering_model.verification.distance import TargetFit, assess_goal
from steering_model.verification.joint import MOST_STATES, JointDistance, joint_distance
from steering_model.verification.risk import RowRisks, assess_rows
from steering_model.verification.simulation import Simulation, simulate


@dataclass(frozen=True, eq=False)
class Assessment:
    """What follows from the CFs: cheap enough to compute after every solve."""

    controller: Controller
    responses: Responses
    cost: float
    state: RowRisks
    input: RowRisks
    #: One for each of `problem.goals`.
    fits: tuple[TargetFit, ...]

    @property
    def objective(self) -> float:
        return self.cost + sum(fit.goal.weight * fit.distance for fit in self.fits)

    @property
    def holds(self) -> bool:
        return self.state.holds and self.input.holds and all(fit.holds for fit in self.fits)

    def risks(self, kind: Kind) -> RowRisks:
        return self.state if kind == "state" else self.input


@dataclass(frozen=True, eq=False)
class Certificate(Assessment):
    """An assessment, with a simulation as a second witness and the joint view of x_N."""

    monte_carlo: Simulation
    #: NaN in the row and column of a state that has no spread.
    terminal_correlation: Array
    #: None unless every state has a target and there are at most six.
    joint_distance: JointDistance | None


def assess(problem: Problem, noise: Noise, controller: Controller) -> Assessment:
    responses = close_loop(problem, noise, controller)
    return Assessment(
        controller,
        responses,
        responses.cost(problem),
        assess_rows(problem.state_rows, responses.state, noise),
        assess_rows(problem.input_rows, responses.input, noise),
        tuple(assess_goal(problem, noise, goal, responses.state) for goal in problem.goals),
    )


def complete(problem: Problem, noise: Noise, assessment: Assessment, samples: int, seed: int) -> Certificate:
    state = assessment.responses.state
    spreads = state.std[-1]
    directions = state.response[-1] / np.where(spreads > 0, spreads, np.nan)[:, None]
    correlation = np.where(np.outer(spreads, spreads) > 0, directions @ directions.T, np.nan)
    marginals = [fit for fit in assessment.fits if fit.goal.state is not None]
    has_joint = len(marginals) == problem.n <= MOST_STATES
    return Certificate(
        **vars(assessment),
        monte_carlo=simulate(problem, assessment.controller, assessment.responses, samples, seed),
        terminal_correlation=np.clip(correlation, -1, 1),
        joint_distance=joint_distance(noise, state, marginals, seed) if has_joint else None,
    )
