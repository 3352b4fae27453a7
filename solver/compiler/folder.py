"""Where compiled kernels are kept, and whether some are being compiled. Asking does not import Numba."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from pathlib import Path

from instances.files.cache import writable_cache

ROOT = Path(__file__).parents[2]  # holds our packages
_CURVES = ("learning.py", "curve.py")
_DECORATOR = re.compile(rb"^@(kernel|inlined|entry|shared)\b", re.MULTILINE)
_COMPILING = "compiling"  # a file that is touched whenever that begins

Report = Callable[[str | None], None]
listener: ContextVar[Report] = ContextVar("report", default=lambda step: None)  # see `reporting`


@cache
def kernel_folder() -> Path:
    """A folder named for all kernel sources, since Numba's own cache notices changes to one file only."""
    folder = writable_cache("kernels") / source_digest(ROOT)
    folder.mkdir(exist_ok=True)
    return folder


def source_digest(root: Path) -> str:
    """Of all that is compiled, and of the compiler. Whole folders count, since a kernel's constants lie beside it."""
    sources = {path: path.read_bytes() for path in sorted((root / "solver").rglob("*.py"))}
    folders = {path.parent for path, source in sources.items() if _DECORATOR.search(source)}
    folders.add(root / "solver" / "compiler")
    folders.add(root / "solver" / "schedules" / "objectives")  # their kernels have no decorator
    digest = hashlib.sha256(
        version("numba").encode() + b"".join((root / "instances" / name).read_bytes() for name in _CURVES)
    )
    for path, source in sources.items():
        if path.parent in folders:
            digest.update(source)
    return digest.hexdigest()[:16]


@contextmanager
def reporting(report: Report) -> Iterator[None]:
    """Inside, `report` hears of each entry that is being compiled and not just loaded, and None when that is over."""
    token = listener.set(report)
    try:
        yield
    finally:
        listener.reset(token)


def note_compiling() -> None:
    """For `has_compiled_since`."""
    with suppress(OSError):
        (kernel_folder() / _COMPILING).touch()


def has_compiled_since(moment: float) -> bool:
    """Whether any process with this cache has begun to compile a kernel since that time of day."""
    try:
        return (kernel_folder() / _COMPILING).stat().st_mtime >= moment
    except OSError:
        return False
