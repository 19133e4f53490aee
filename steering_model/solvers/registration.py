"""Makes `SolverFactory("ipopt_embedded")` work whichever of Pyomo and this package is imported first."""

import importlib.abc
import importlib.machinery
import sys
from typing import Any

from steering_model.solvers import EMBEDDED


def _create_embedded(**settings: Any) -> Any:
    from steering_model.solvers.embedded import EmbeddedIpopt

    return EmbeddedIpopt(**settings)


def _register() -> None:
    from pyomo.opt import SolverFactory

    SolverFactory.register(EMBEDDED, doc="IPOPT from the casadi wheel, run in process")(_create_embedded)


class _PyomoWatcher(importlib.abc.MetaPathFinder):
    """Registers the solver when `pyomo.environ` is first imported. It finds no module itself."""

    has_registered = False

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if name == "pyomo.environ" and not self.has_registered:
            self.has_registered = True
            _register()
        return None


def register_with_pyomo() -> None:
    if "pyomo.environ" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _PyomoWatcher())
