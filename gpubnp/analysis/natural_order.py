"""The order in which a reader expects labels: 2 before 10, and January before February."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

_CALENDAR = (
    "january february march april may june july august september october november december",
    "monday tuesday wednesday thursday friday saturday sunday",
)


def natural_order(labels: Iterable[object]) -> np.ndarray:
    """The positions of the labels, in that order."""
    texts = [str(label).casefold() for label in labels]
    for names in map(str.split, _CALENDAR):
        places = {form: i for i, name in enumerate(names) for form in (name, name[:3])}
        if places.keys() >= {*texts}:
            return np.argsort([places[text] for text in texts], kind="stable")
    return np.array(sorted(range(len(texts)), key=lambda i: _key(texts[i])), int)


def _key(text: str) -> list[str | float]:
    """Texts and numbers in turn."""
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return ["", number]
    return [float(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", text))]
