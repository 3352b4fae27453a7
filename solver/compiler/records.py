"""Arrays of records. The time to compile a kernel grows with the number of arrays that it is passed."""

import numpy as np


def records(count: int, *, ids: str = "", reals: str = "", counts: str = "") -> np.ndarray:
    """Zeros. Each keyword lists the names of the fields of its type."""
    kinds = (ids, np.uint32), (reals, np.float64), (counts, np.int64)
    return np.zeros(count, np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True))
