"""All the randomness of a problem, as one vector of whitened sources in order of arrival."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from steering_model.base.arrays import Array, IndexArray
from steering_model.laws import Law
from steering_model.problem import Problem


@dataclass(frozen=True)
class Family:
    """The independent blocks that follow one law. Row b of `sources` lists block b's sources."""

    law: Law
    sources: IndexArray


class Noise:
    """x_0 = offset_0 + gain_0 xi_0, and x_k = A x_(k-1) + B u_(k-1) + offset_k + gain_k xi_k.

    The sources xi have zero mean and unit covariance. `xi[arriving[k]]` first shows in x_k.
    """

    def __init__(self, problem: Problem) -> None:
        self.offsets = np.zeros((problem.horizon + 1, problem.n))
        self.gains: list[Array] = []
        self.arriving: list[slice] = []
        self.count = 0
        blocks: dict[int, tuple[Law, list[range]]] = {}
        entries = zip([np.eye(problem.n), *problem.D], [problem.initial, *problem.disturbance], strict=True)
        for step, (entry, laws) in enumerate(entries):
            self.offsets[step] = entry @ np.concatenate([law.mean for law in laws])
            self.gains.append(entry @ block_diag(*(law.root for law in laws)))
            first = self.count
            for law in laws:
                sources = range(self.count, self.count + law.root.shape[1])
                self.count = sources.stop
                if sources and not law.is_gaussian:
                    blocks.setdefault(id(law), (law, []))[1].append(sources)
            self.arriving.append(slice(first, self.count))
        #: The blocks that are not Gaussian. All others fold into one variance.
        self.families = [Family(law, np.array(sources)) for law, sources in blocks.values()]
        self.is_gaussian = np.ones(self.count, bool)
        for family in self.families:
            self.is_gaussian[family.sources] = False
