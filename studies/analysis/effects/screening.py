"""Which parameters to fit on each instance, where its observations are too few for all of them."""

import numpy as np

from studies.analysis.effects.levels import Levels
from studies.analysis.effects.observations import Observations
from studies.analysis.effects.regression import Design, centred, inverse

_SHARE_FOR_COLUMNS = 0.6  # of an instance's degrees of freedom; the rest measure the noise


def strongest(observed: Observations, parameters: list[Levels]) -> list[Levels]:
    """As many `parameters` as there is room for, each time the one that best explains what the others have left."""
    design = Design(parameters)
    degrees = [len(rows) - len(np.unique(observed.block[rows])) for rows in observed.by_instance]
    room = _SHARE_FOR_COLUMNS * np.median(degrees)
    if design.matrix.shape[1] <= room:
        return parameters

    matrix = centred(design.matrix[observed.configuration], observed.block)
    rank = centred(observed.rank, observed.block)
    grams = np.array([matrix[rows].T @ matrix[rows] for rows in observed.by_instance])
    unexplained = np.array([matrix[rows].T @ rank[rows] for rows in observed.by_instance])
    inverses = {name: inverse(grams[:, own, own]) for name, own in design.columns.items()}
    widths = {name: own.stop - own.start for name, own in design.columns.items()}

    def coefficients(name: str) -> np.ndarray:
        return np.einsum("ijk,ik->ij", inverses[name], unexplained[:, design.columns[name]])

    def strength(name: str) -> float:
        return float((coefficients(name) * unexplained[:, design.columns[name]]).sum()) / widths[name]

    chosen: list[str] = []
    while left := [name for name in widths if name not in chosen]:
        name = max(left, key=strength)
        # A weaker one is not taken in its place: it might pass off the stronger one's effect as its own.
        if widths[name] > room:
            break
        unexplained -= np.einsum("ijk,ik->ij", grams[:, :, design.columns[name]], coefficients(name))
        room -= widths[name]
        chosen.append(name)
    return [parameter for parameter in parameters if parameter.name in chosen]
