"""Our packages have everyday names. A user's `solver.py` or `instances/` must never be taken for them."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

PACKAGES = ("instances", "solver", "studies", "tracking")
_ROOT = Path(__file__).parent.parent


class _OwnFinder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_ROOT)]) if name in PACKAGES else None


def pin_own_packages() -> None:
    """From now on those names mean our packages. A module already imported as one lives on where it is bound."""
    for name in PACKAGES:
        location = getattr(sys.modules.get(name), "__file__", None)
        if name in sys.modules and not (location and Path(location).parent.parent.samefile(_ROOT)):
            for imported in [module for module in sys.modules if module.partition(".")[0] == name]:
                del sys.modules[imported]
    sys.meta_path.insert(0, _OwnFinder)
