"""Solve job shops, and compare and tune their solvers.

`solve` gives a checked schedule for one instance, and `run_study` runs a whole study. `help()` on any name explains
it, and docs/python.md lists them all. They are the names of `harness`, which can also be imported itself.

Example:
    >>> import shoptune
    >>> schedule = shoptune.solve("gen-4x3-1", "ga", evaluations=500)
    >>> shoptune.check("gen-4x3-1", schedule)
    []
"""

import os
import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import ModuleType
from typing import TYPE_CHECKING


def _own_harness() -> ModuleType:
    """The package beside this one, even where a user's harness.py would be found first."""
    spec = PathFinder.find_spec("harness", [os.path.dirname(os.path.dirname(__file__))])
    assert spec and spec.loader and spec.origin
    imported = getattr(sys.modules.get("harness"), "__file__", None)
    if not imported or not os.path.samefile(imported, spec.origin):
        for name in [name for name in sys.modules if name.partition(".")[0] == "harness"]:
            del sys.modules[name]
        sys.modules["harness"] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules["harness"])
    return sys.modules["harness"]


if TYPE_CHECKING:
    from harness import *  # noqa: F403

    __version__: str
else:
    _harness = _own_harness()
    __all__ = _harness.__all__
    __getattr__ = _harness.__getattr__
    __dir__ = _harness.__dir__
