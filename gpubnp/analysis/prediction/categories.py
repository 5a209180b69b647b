"""Values that are labels under a mixture, as they are for the likelihood `categorical`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpubnp.analysis.points import checked_points, group_labels, input_rows, positions, value_names, values_of
from gpubnp.analysis.prediction import curves
from gpubnp.analysis.states import States, Whose
from gpubnp.data.dataset import Dataset, label_names
from gpubnp.data.labels import as_text
from gpubnp.errors import InputError
from gpubnp.likelihoods.columns import table_of

if TYPE_CHECKING:
    import pandas as pd


def chances(states: States, given: Any, whose: Whose, column: int | None, level: float) -> "pd.DataFrame":
    """Of the `given` labels of a column, or of all."""
    data = states.trace.plan.data
    y = values_of(data, column)
    grid = np.unique(y[~np.isnan(y)])
    if given is not None and data.categories is None:
        grid = checked_points("y", given)
    elif given is not None:
        grid = grid[positions("value", given, label_names(data, grid))]
    values = curves.density(states, whose, grid, column, level)
    return curves.as_frame(values, data, whose, "y", label_names(data, grid))


def imputed(states: States) -> "pd.DataFrame":
    """Each missing entry's likeliest label, by its mean chance in the row's atom."""
    import pandas as pd

    data, levels = states.trace.plan.data, states.trace.plan.encoding.constants
    rows, columns = np.nonzero(np.isnan(table_of(data)))
    value, probability = np.empty((2, len(rows)))
    for column in np.unique(columns):
        own, entries = levels["level_column"] == column, columns == column
        pairs = zip(states["chance"][..., own], states["labels"], strict=True)
        mean = np.asarray(sum(chance[labels[rows[entries]]].astype(float) for chance, labels in pairs)) / len(
            states
        )
        value[entries], probability[entries] = (
            levels["level_value"][own][mean.argmax(axis=1)],
            mean.max(axis=1),
        )
    where = {"row": input_rows(data)[rows], "group": group_labels(data)[data.group_index[rows]]}
    where["column"] = np.asarray(value_names(data), object)[columns]
    return pd.DataFrame(where | {"value": label_names(data, value), "probability": probability})


def coded_as(fitted: Dataset, new: Dataset) -> np.ndarray:
    """`new.y` in the fit's codes, given that their columns match. A label must be one that its column had."""
    coded = table_of(new).copy()
    for name, known, y in zip(value_names(fitted), table_of(fitted).T, coded.T, strict=True):
        known, seen = np.unique(known[~np.isnan(known)]), ~np.isnan(y)
        code_of = dict(zip(map(as_text, label_names(fitted, known).tolist()), known, strict=True))
        distinct, place = np.unique(y[seen], return_inverse=True)
        labels = [as_text(label) for label in label_names(new, distinct).tolist()]
        for label in (label for label in labels if label not in code_of):
            raise InputError(f"{name} has the label {label!r:.60}, which it did not have in the fitted data")
        y[seen] = np.array([code_of[label] for label in labels])[place]
    return coded.reshape(new.y.shape)
