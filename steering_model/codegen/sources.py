"""Lay a controller out as tables, and fill the C templates with them."""

from collections.abc import Sequence

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from steering_model import __version__
from steering_model.base.arrays import Array
from steering_model.codegen.c_text import comment_lines, literals, quoted
from steering_model.controller import Controller
from steering_model.solution import Solution


def render_sources(
    solution: Solution, controller: Controller, prefix: str, warnings: Sequence[str]
) -> tuple[str, str]:
    """The text of the header and of the source."""
    environment = Environment(
        loader=PackageLoader("steering_model.codegen", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment_lines": comment_lines, "literals": literals, "quoted": quoted}
    recursion = controller.running_recursion
    tables = _history_tables(controller) if recursion is None else list(recursion.step_matrices())
    facts = {
        "name": prefix,
        "NAME": prefix.upper(),
        "version": __version__,
        "solution": solution,
        "warnings": warnings,
        "problem": solution.problem,
        "recursion": recursion,
        "tables": tables,
        "starts": np.cumsum([0, *(table.size for table in tables)]),
    }
    header, source = (environment.get_template(f"controller.{kind}.jinja") for kind in "hc")
    return header.render(facts), source.render(facts)


def _history_tables(controller: Controller) -> list[Array]:
    """For each step, its rows of [L | g], from the oldest measurement that it uses to the newest."""
    m, q, tables = controller.m, controller.q, []
    for k in range(controller.horizon):
        now = slice(k * m, (k + 1) * m)
        gains = controller.L[now, : (k + 1) * q]
        oldest = np.flatnonzero(gains.any(axis=0)).min(initial=k * q)
        tables.append(np.column_stack([gains[:, oldest:], controller.g[now]]))
    return tables
