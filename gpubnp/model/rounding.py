"""Rounded data have ties. A mixture that may shrink its variances at no cost puts a spike on each, and its
posterior is improper. So the default hyperpriors stop where a spike gains nothing."""

import numpy as np

FEWEST_VALUES = 5  # fewer distinct values are taken for clusters, not for a grid


def rounding_floors(y: np.ndarray) -> tuple[float, float]:
    """The least variance that all clusters may share, and the least b0 for InvGamma(a0, b0) variances.

    With steps of h, a spike pays if it gives its ties a density above 1 / h. A shared variance of h^2 / 6
    prevents that, and so does b0 = n h^2 / 24 for n ties, which then act as if spread evenly over their step.
    """
    values, counts = np.unique(y, return_counts=True)
    tied = np.flatnonzero(counts > 1)
    if len(values) < FEWEST_VALUES or not tied.size:
        return 0.0, 0.0
    # The least of the nearest four gaps, since steps vary on a log scale and a value may stand far apart.
    gaps = np.pad(np.diff(values), 2, constant_values=np.inf)
    squares = np.min([gaps[tied + shift] for shift in range(4)], axis=0) ** 2
    return float(squares[counts[tied].argmax()] / 6), float((counts[tied] * squares).max() / 24)
