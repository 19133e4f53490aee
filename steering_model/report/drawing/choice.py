"""Which views say the most about a problem."""

from collections import Counter, defaultdict

import numpy as np

from steering_model.base.arrays import Array
from steering_model.loop.responses import Kind, state_weights
from steering_model.problem import Problem
from steering_model.verification.certificate import Certificate


def ranked_states(problem: Problem, certificate: Certificate) -> list[int]:
    """States by the risk of their walls, then by having walls, then by the weights of targets and cost."""
    involved = problem.state_rows.a != 0
    risk = np.round(certificate.state.risks @ involved / certificate.state.budget, 3)
    target = sum((goal.weight * (goal.a != 0) for goal in problem.goals), np.zeros(problem.n))
    tracking = np.einsum("kii->i", state_weights(problem))
    return [int(state) for state in np.lexsort((-tracking, -target, ~involved.any(axis=0), -risk))]


def main_states(problem: Problem, certificate: Certificate) -> tuple[int, ...]:
    """The plane that the walls lie in; or one state, to be drawn against the step, if they bound no other."""
    ranked = ranked_states(problem, certificate)
    supports = Counter(tuple(map(int, np.flatnonzero(a))) for a in problem.state_rows.a)
    pairs = [support for support in supports if len(support) == 2]
    if pairs:
        return min(pairs, key=lambda pair: (-supports[pair], sorted(map(ranked.index, pair))))
    walled = {state for support in supports for state in support}
    paths = certificate.monte_carlo.states
    moving = [state for state in ranked if np.ptp(paths[..., state]) > 0]
    if len(walled) == 1 or len(moving) < 2:
        return (ranked[0] if walled or not moving else moving[0],)
    return tuple(sorted(moving[:2]))


def combined_directions(certificate: Certificate, kind: Kind, most: int) -> list[Array]:
    """The riskiest directions of walls that involve several states or inputs. Opposite walls share one."""
    risks = certificate.risks(kind)
    totals: dict[bytes, float] = defaultdict(float)
    directions: dict[bytes, Array] = {}
    for a, risk in zip(risks.rows.a, risks.risks, strict=True):
        if np.count_nonzero(a) > 1:
            key = (np.round(a / a[np.abs(a).argmax()], 9) + 0.0).tobytes()
            totals[key] += risk
            directions.setdefault(key, -a if a.max() <= 0 else a)
    return [directions[key] for key in sorted(totals, key=lambda key: -totals[key])[:most]]
