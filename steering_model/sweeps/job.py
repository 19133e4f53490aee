"""One point of a sweep, as it travels. Workers may share no disk with the client, so it holds no path."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from steering_model.verification.verdict import Minimize


@dataclass(frozen=True)
class Job:
    #: The problem's document as JSON, with the content of its side files in it.
    document: str
    solver: str | None
    options: dict[str, Any]
    minimize: Minimize
    samples: int
    seed: int
    plots: bool

    def fingerprint(self) -> str:
        """It changes with anything that was asked for."""
        content = json.dumps(asdict(self), sort_keys=True, default=str)
        return hashlib.sha256(content.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Crash:
    """Why a job gave no result."""

    message: str


#: The content of a result folder by file name, or why there is none.
Outcome = dict[str, bytes] | Crash
Work = Callable[[Job], Outcome]
