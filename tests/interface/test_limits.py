"""Past a limit, a command gives the figure and writes nothing. tests/data has the limits on tables."""

import io
import sys

import pytest

from gpubnp.cli import main


@pytest.fixture
def fit(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("site,y\n" + "Zürich,1\n東京,2\n" * 500, encoding="utf-8")
    words = ["fit", str(table), "--value", "y", "--group", "site", "--out", str(tmp_path / "fit.zarr")]
    return lambda flags: main([*words, *flags.split()])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--chains 100001", "100,001 chains are past the limit of 100,000"),
        ("--draws 2000000000", "2,000,001,000, past the limit of 2,000,000,000"),
        ("--chains 1000 --draws 100000000 --keep labels", "TB, past the limit of 10 TB"),
    ],
)
def test_too_long_a_run_is_refused(fit, flags, message, tmp_path, capsys):
    assert fit(flags) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


@pytest.mark.parametrize(
    "prior", ['name = "hmfm"\nlam = 1e9', 'name = "ncorm"\nq = 1000000000'], ids=["lam", "q"]
)
def test_too_large_a_model_is_refused(fit, prior, tmp_path, capsys):
    (tmp_path / "model.toml").write_text(f"[prior]\n{prior}")
    assert fit(f"--model {tmp_path / 'model.toml'}") == 2
    assert "000" in capsys.readouterr().err
    assert not (tmp_path / "fit.zarr").exists()


def test_a_terminal_without_the_labels_letters(fit, tmp_path, monkeypatch):
    assert fit("--chains 1 --warmup 10 --draws 10") == 0
    monkeypatch.setattr(
        sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    )
    assert main(["summary", str(tmp_path / "fit.zarr")]) == 0
    assert rb"Z\xfcrich" in terminal.buffer.getvalue()
