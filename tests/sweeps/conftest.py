import pytest
from tiny_problem import UNREACHABLE_WALL, tiny_problem

import steering_model as sm


@pytest.fixture(scope="session")
def serial(tmp_path_factory):
    """A sweep on one process, for the others to agree with."""
    vary = {"state_constraints.upper.x": [1, UNREACHABLE_WALL], "state_constraints.risk": [0.02, 0.05]}
    out = tmp_path_factory.mktemp("serial")
    return sm.sweep(tiny_problem(), vary, out, jobs=1, samples=200, plots=False)


@pytest.fixture
def vary(serial):
    return {path: list(dict.fromkeys(point.values[path] for point in serial)) for path in serial[0].values}


@pytest.fixture
def numbers():
    def all_but_the_times(points):
        return [(point.values, point.summary | {"seconds": None, "timings": None}) for point in points]

    return all_but_the_times
