"""A fit with menus stores each atom's weight once, with its `owner`, and no `log_weights`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

SHARED = -1  # `kShared` in the kernels
LOG_ZERO = np.float32(-1e30)
NAMES = ("owner", "log_jumps", "log_shared_factor")


def log_weights(states: Mapping[str, np.ndarray], groups: np.ndarray, key: Any = ...) -> np.ndarray:
    """As [..., atom, group], from the arrays of one state or of many. Only the part at `key` is made."""
    factor = states["log_shared_factor"][..., None, groups]
    parts = np.broadcast_arrays(states["owner"][..., None], states["log_jumps"][..., None], factor, groups)
    owner, log_jump, factor, group = (part[key] for part in parts)
    return np.where(owner == SHARED, log_jump + factor, np.where(owner == group, log_jump, LOG_ZERO))
