"""The feedback law. It runs on numpy alone."""

from steering_model.controller.affine import Controller
from steering_model.controller.recursion import Recursion
from steering_model.controller.running import ControlLoop

__all__ = ["ControlLoop", "Controller", "Recursion"]
