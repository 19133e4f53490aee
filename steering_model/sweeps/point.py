"""A finished point of a sweep."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steering_model.solution import Status


@dataclass(frozen=True)
class SweepPoint:
    """One point of a sweep. ``load_solution(point.folder)`` gives its whole solution.

    Attributes
    ----------
    values : dict
        The value of each varied path.
    folder : Path
        Its result folder.
    summary : dict
        The content of its `summary.json`.
    """

    values: dict[str, Any]
    folder: Path
    summary: dict[str, Any] = field(repr=False)

    @property
    def status(self) -> Status:
        return self.summary["status"]
