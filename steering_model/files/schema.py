"""The keys of a problem file, in every format.

These models decide which keys exist and which are needed, and they publish the JSON Schema. The
values are left to `Problem` and the laws, whose checks Python callers need too. Each section is
validated on its own, so that a fault in one hides nothing in the others.
"""

import json
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, SkipValidation, StrictInt, StrictStr

from steering_model.problem.limits import MAX_HORIZON

T = TypeVar("T")
Later = Annotated[T, SkipValidation]

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Row = list[float] | dict[str, float] | float


def _key(description: str, default: Any = ..., **rules: Any) -> Any:
    return Field(default, description=description, **rules)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class SideFile(Section):
    """Numbers kept in a CSV, .npy, .npz or MATLAB .mat file."""

    file: StrictStr = _key("Its path, relative to the problem file.")
    variable: StrictStr | None = _key("Which array of a .npz or .mat file.", None)
    columns: list[StrictInt | StrictStr] | None = _key("Header names, or indices from 0.", None)
    decimal: Literal[".", ","] | None = _key("The decimal mark of a CSV file that leaves it in doubt.", None)


Table = float | list[float] | list[list[float]] | SideFile
Matrices = float | list[float] | list[list[float]] | list[list[list[float]] | SideFile] | SideFile


class Normal(Section):
    """Give one of `std` and `variance`."""

    law: Literal["normal"]
    mean: Later[float]
    std: Later[float | None] = None
    variance: Later[float | None] = None


class MultivariateNormal(Section):
    law: Literal["multivariate_normal"]
    mean: Later[Table]
    covariance: Later[Table] = _key("A matrix, or its diagonal.")


class Mixture(Section):
    law: Literal["mixture"]
    weights: Later[list[float] | SideFile] = _key("They add up to 1.")
    components: "Later[list[AnyLaw]]" = _key("Scalar laws, or multivariate normals.")


class LocationScale(Section):
    law: Literal["laplace", "logistic", "exponential"]
    scale: Later[Positive]
    loc: Later[float] = 0.0


class Gamma(Section):
    law: Literal["gamma"]
    shape: Later[Positive]
    scale: Later[Positive]
    loc: Later[float] = 0.0


class Uniform(Section):
    law: Literal["uniform"]
    low: Later[float]
    high: Later[float]


class Triangular(Section):
    law: Literal["triangular"]
    low: Later[float]
    mode: Later[float]
    high: Later[float]


class Scipy(Section):
    law: Literal["scipy"]
    name: Later[str] = _key("A continuous law of scipy.stats with finite variance.")
    parameters: Later[dict[str, float]] = _key("Its shape parameters, `loc` and `scale`.", {})


class SampleFile(SideFile):
    """Measured values in a file, one observation a row."""

    law: Literal["samples"]


class SampleValues(Section):
    """Measured values, one observation a row."""

    law: Literal["samples"]
    values: Later[Table]


AnyLaw = (
    float
    | Normal
    | MultivariateNormal
    | Mixture
    | LocationScale
    | Gamma
    | Uniform
    | Triangular
    | Scipy
    | SampleFile
    | SampleValues
)
Blocks = list[AnyLaw] | AnyLaw


class Dynamics(Section):
    """x[k+1] = A x[k] + B u[k] + D w[k]. Each matrix is given once, or once for each step."""

    A: Later[Matrices]
    B: Later[Matrices]
    D: Later[Matrices]
    sampling_period: Later[Positive | None] = _key("If given, A, B and D are in continuous time.", None)


class DisturbanceSteps(Section):
    steps: Later[list[Blocks]] = _key("One list of blocks for each step.")


class Cost(Section):
    Q: Later[Matrices] = _key("State weight at steps 0..N-1: a diagonal, a matrix or N matrices.")
    R: Later[Matrices] = _key("Input weight at steps 0..N-1, positive definite.")
    Q_final: Later[Table | None] = _key("State weight at step N. The default is 0.", None)
    reference: Later[Table | dict[str, float] | None] = _key("One state, or N + 1. The default is 0.", None)


class Halfspace(Section):
    """a @ x <= b."""

    a: Later[Row | SideFile] = _key("A list, or a mapping by name.")
    b: Later[float]
    steps: Later[list[int] | None] = _key("The default is all steps.", None)
    name: Later[str | None] = None


class Constraints(Section):
    risk: Later[Probability] = _key("The chance allowed that any row is broken at any step.")
    halfspaces: Later[list[Halfspace] | None] = None
    lower: Later[list[float | None] | dict[str, float | None] | float | None] = None
    upper: Later[list[float | None] | dict[str, float | None] | float | None] = None


class Projection(Section):
    """A target for the law of a @ x[N]."""

    a: Later[Row | SideFile] = _key("A list, or a mapping by state name.")
    law: Later[AnyLaw]
    weight: Later[NotNegative] = 1.0
    tolerance: Later[Positive | None] = None
    name: Later[str | None] = None


class Target(Section):
    marginals: Later[list[AnyLaw | None] | dict[str, AnyLaw | None] | float | None] = _key(
        "A law for each final state; null leaves it free.", None
    )
    weights: Later[list[NotNegative | None] | dict[str, NotNegative] | NotNegative | None] = _key(
        "What the objective pays for each unit of distance. The default is 1.", None
    )
    tolerances: Later[list[Positive | None] | dict[str, Positive | None] | Positive | None] = _key(
        "Hard bounds on the distances.", None
    )
    projections: Later[list[Projection] | None] = None


class ProblemFile(Section):
    """A problem for steering-model."""

    editor_schema: StrictStr | None = _key("Where an editor finds this schema.", None, alias="$schema")
    version: Later[Literal[1]] = 1
    horizon: Later[Annotated[int, Field(ge=1, le=MAX_HORIZON)]] = _key("N, the number of steps.")
    states: Later[list[str] | None] = _key("The names of the states.", None)
    inputs: Later[list[str] | None] = _key("The names of the inputs.", None)
    policy: Later[Literal["feedback", "open_loop"]] = "feedback"
    dynamics: Later[Dynamics]
    initial: Later[Blocks] = _key("Independent blocks of x[0]. A bare number is exact.")
    disturbance: Later[Blocks | list[list[AnyLaw]] | DisturbanceSteps] = _key("Independent blocks of w[k].")
    cost: Later[Cost]
    state_constraints: Later[Constraints | None] = _key("A joint chance constraint over steps 1..N.", None)
    input_constraints: Later[Constraints | None] = _key("A joint chance constraint over steps 0..N-1.", None)
    target: Later[Target | None] = None


def json_schema() -> dict[str, Any]:
    """The schema for editors, as published in docs/problem.schema.json."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **ProblemFile.model_json_schema()}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
