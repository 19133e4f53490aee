import control
import numpy as np
import pytest
from scipy import signal

from steering_model.errors import ProblemError
from steering_model.laws import Normal
from steering_model.problem import Problem, Sensors

INTEGRATOR = ([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [[0]])
REST = {"horizon": 2, "D": [0, 2], "initial": [0, 0], "disturbance": [Normal(0, 1)], "Q": [1, 1], "R": 1}


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_a_continuous_system_is_sampled_with_input_and_noise_held(make):
    problem = Problem.from_system(make(*INTEGRATOR), sampling_period=0.5, **REST)
    assert problem.A[1] == pytest.approx(np.array([[1, 0.5], [0, 1]]))
    assert problem.B[1].ravel() == pytest.approx([0.125, 0.5])
    assert problem.D[1].ravel() == pytest.approx([0.25, 1])
    assert problem.states == ("x0", "x1")


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
@pytest.mark.parametrize("period", [None, 0.5])
def test_a_discrete_system_is_taken_as_it_is(make, period):
    problem = Problem.from_system(make(*INTEGRATOR, dt=0.5), sampling_period=period, **REST)
    assert problem.A[0].tolist() == INTEGRATOR[0]
    assert problem.D[0].tolist() == [[0], [2]]


def test_names_come_from_python_control_unless_they_are_given():
    system = control.ss(*INTEGRATOR, dt=True, states=["p", "v"], inputs=["f"])
    problem = Problem.from_system(system, inputs=["thrust"], **REST)
    assert (problem.states, problem.inputs) == (("p", "v"), ("thrust",))


def test_the_outputs_become_sensors_only_when_asked():
    system = control.ss(*INTEGRATOR, dt=True, outputs=["encoder"])
    assert Problem.from_system(system, **REST).sensors is None
    problem = Problem.from_system(system, outputs=True, sensors=Sensors(noise=Normal(0, 2)), **REST)
    assert (problem.C[0].tolist(), problem.measurements) == ([[1, 0]], ("encoder",))
    assert problem.sensor_noise[1] == (Normal(0, 2),)
    with pytest.raises(ProblemError, match="depend on its inputs directly"):
        Problem.from_system(control.ss(*INTEGRATOR[:3], 1, dt=True), outputs=True, **REST)


def test_a_plant_that_changes_by_step_is_sampled_step_by_step():
    problem = Problem(
        horizon=2, A=[[[-1]], [[-2]]], B=1, D=1, sampling_period=1, initial=0, disturbance=0, Q=1, R=1
    )
    assert problem.A.ravel() == pytest.approx(np.exp([-1, -2]))
    assert problem.B.ravel() == pytest.approx((1 - np.exp([-1, -2])) / [1, 2])


@pytest.mark.parametrize(
    ("system", "period", "words"),
    [
        (control.ss(*INTEGRATOR), None, "continuous time"),
        (control.ss(*INTEGRATOR), -1, "must be positive"),
        (control.ss(*INTEGRATOR, dt=0.1), 0.5, "already sampled every 0.1"),
        (control.ss(1000 * np.eye(2), *INTEGRATOR[1:]), 1, "overflows"),
        (control.ss(*INTEGRATOR, dt=None), 0.5, "dt=None, so it may be"),
        (control.tf(1, [1, 0, 0]), 0.5, "state-space"),
    ],
)
def test_a_system_that_cannot_be_sampled_is_explained(system, period, words):
    with pytest.raises(ProblemError, match=words):
        Problem.from_system(system, sampling_period=period, **REST)


def test_replace_does_not_sample_a_sampled_plant_again():
    problem = Problem.from_system(control.ss(*INTEGRATOR), sampling_period=0.5, **REST)
    assert problem.replace(R=2).A.tolist() == problem.A.tolist()
    with pytest.raises(ProblemError, match="give A, B and D"):
        problem.replace(sampling_period=0.25)
