"""The steering problem: frozen, validated arrays and laws."""

from steering_model.problem.constraints import Constraints, Halfspace, Rows
from steering_model.problem.problem import Problem
from steering_model.problem.target import Goal, Projection, Target

__all__ = ["Constraints", "Goal", "Halfspace", "Problem", "Projection", "Rows", "Target"]
