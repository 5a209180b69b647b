import pytest

from gpubnp.studies.reporting import report


@pytest.fixture(autouse=True)
def plots(monkeypatch):
    """They take longer than a small study does. A test that wants them calls this."""
    most = report.MOST_METRICS
    monkeypatch.setattr(report, "MOST_METRICS", 0)
    return lambda: monkeypatch.setattr(report, "MOST_METRICS", most)
