"""Print the two tables of arXiv 2110.06808 beside this package's results.

The paper's D_i seem to lack the factor 1 / (2 pi) of its definition, so they are shown divided by 2 pi.
`docs/model.md` explains why the costs differ.
"""

import math

from manoeuvre import DATA
from rich.console import Console
from rich.table import Table

import steering_model as sm

# Table I: the largest density gap and D_i, for x, vx, y and vy.
PAPER_DISTANCES = {
    "gaussian": [(3.83e-4, 2.6e-3), (1.69, 10.63), (3.36e-6, 2.11e-5), (4.29, 33.38)],
    "laplace": [(0.037, 0.346), (0.077, 0.6838), (0.096, 0.270), (4.46, 33.16)],
    "mixture": [(0.002, 0.016), (0.001, 0.011), (2.94e-4, 0.031), (4.94, 31.87)],
}
# Table II: the cost, the state risk and the input risk, each as computed and as simulated.
PAPER_COSTS = {
    "gaussian": [53.17, 49.36, 0.098, 0.052, 0.0975, 7e-4],
    "laplace": [41.84, 41.81, 0.0983, 0.0572, 0.0977, 0.0103],
    "mixture": [49.74, 46.18, 0.098, 0.009, 0.098, 0.015],
}


def main() -> None:
    distances = Table(
        "noise", "state", "gap: paper", "gap: ours", "D: paper / 2 pi", "D: ours", title="Table I"
    )
    columns = ["cost", "simulated", "state risk", "simulated", "input risk", "simulated"]
    costs = Table("noise", "source", *columns, title="Table II")
    for noise, published in PAPER_DISTANCES.items():
        problem = sm.load_problem(DATA / f"paper_{noise}.yaml")
        ours = sm.solve(problem).summary()
        for i, (gap, distance) in enumerate(published):
            figures = gap, ours["deviation"][i], distance / (2 * math.pi), ours["distance"][i]
            distances.add_row(noise, problem.states[i], *(f"{figure:.3g}" for figure in figures))
        run = ours["monte_carlo"]
        found = [ours["cost"], run["cost"]]
        found += [
            figure
            for kind in ("state", "input")
            for figure in (ours[f"{kind}_risk"], run[f"{kind}_violation"])
        ]
        for source, row in (("paper", PAPER_COSTS[noise]), ("ours", found)):
            costs.add_row(noise, source, *(f"{figure:.4g}" for figure in row))
    Console(width=100).print(distances, costs)


if __name__ == "__main__":
    main()
