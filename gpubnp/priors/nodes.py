"""A few counts that stand for many in a sum of log Gamma(x + count), whatever x is.

As a function of log count, the part that changes with x has no pole within pi of the real line. So its
interpolation at Chebyshev nodes is right to about eleven digits, up to MOST_COUNTS.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

NODES = 31  # with the count 1, they fill a warp
MOST_COUNTS = 2048


@lru_cache(64)
def count_nodes(n_counts: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and their weights for each count below `n_counts`. Those of 0 and 1 are zero."""
    low, high = np.log([2, n_counts - 1])
    middle, reach, roots = (low + high) / 2, (high - low) / 2, chebyshev.chebpts1(NODES)
    at_counts = chebyshev.chebvander((np.log(np.arange(2, n_counts)) - middle) / reach, NODES - 1)
    weights = at_counts @ np.linalg.inv(chebyshev.chebvander(roots, NODES - 1))
    return np.exp(middle + reach * roots), np.vstack([np.zeros((2, NODES)), weights])
