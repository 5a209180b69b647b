"""Which columns of a study's results to show, and which value of each is the best."""

from collections import Counter
from collections.abc import Iterable
from numbers import Real
from typing import Any

from gpubnp.errors import InputError, unknown
from gpubnp.studies.planning.metrics import DIAGNOSTICS, is_coverage, is_rmse, metric_of
from gpubnp.studies.storage.rows import Rows

MOST_ELEMENTS = 8  # of one metric, such as its groups, unless it is asked for by name
_HIGH = ("ari", "rand", "mean_rand", "group_ari", "lpml", "alcpo", "mlcpo", "ess", "ess_per_second")
_LOW = ("vi", "nvi", "cce", "l1", "j_divergence", "group_vi", "group_nvi", "waic", "seconds")
Best = str | float | None  # "high", "low", or a value to be near


def with_values(rows: Rows) -> list[str]:
    present = {one.metric for one in rows.digest.statistics}
    return [column for column in rows.metric_columns if column in present]


def asked_for(rows: Rows) -> list[str]:
    """Without the diagnostics that came unasked."""
    return [one for one in with_values(rows) if one not in DIAGNOSTICS or one in rows.manifest["metrics"]]


def chosen(rows: Rows, metrics: Iterable[str] | str | None = None) -> list[str]:
    """`metrics` name columns, or metrics that have several."""
    if metrics is None:
        seen, found = Counter[str](), []
        for column in asked_for(rows):
            seen[metric_of(column)[0]] += 1
            found += [column] * (seen[metric_of(column)[0]] <= MOST_ELEMENTS)
        return found
    known, found = rows.metric_columns, []
    for name in [metrics] if isinstance(metrics, str) else metrics:
        matches = [name] if name in known else [column for column in known if name in metric_of(column)]
        if not matches:
            raise unknown("metric of this study named", name, known)
        found += matches
    if not found:
        raise InputError("metrics must name one or more")
    return list(dict.fromkeys(found))


def nominal(column: str, level: float) -> float | None:
    return level if is_coverage(column) else 0.0 if column.startswith("bias(") else None


def best_of(column: str, level: float, given: dict[str, Any]) -> Best:
    """None where no value is better in itself, as with a band's width."""
    for name in (name for name in (column, *metric_of(column)) if name in given):
        if given[name] not in ("high", "low", None) and not isinstance(given[name], Real):
            raise InputError(f'the best {name} must be "high", "low" or a number, not {given[name]!r}')
        return given[name]
    stem = metric_of(column)[-1]
    return "high" if stem in _HIGH else "low" if stem in _LOW or is_rmse(column) else nominal(column, level)
