"""Tables and curves, of methods whose scores are known."""

import re

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.studies.reporting import report
from tests.support.runs import APART, some_study

METRICS = ["bias(x)", "rmse(x)", "coverage(x)", "width(x)"]


def scenario(rng, replicate, n, kind="a"):
    return bnp.Dataset([n, replicate]), {"x": 0}


def method(data, rng, slope, reach=0.55):
    """Its errors are slope / n, plus and minus 0.1 by turns."""
    n, replicate = data.y
    estimate = slope / n + 0.1 * (-1) ** replicate
    return {"x": (estimate, estimate - reach, estimate + reach)}


def own(fit, truth):
    return fit["x"][0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    models = {
        "m": {"function": method, "grid": {"slope": [5, -1]}},
        "a|b_&": {"function": method, "slope": 2},
    }
    scenarios = {"s": {"function": scenario, "grid": {"n": [100, 5, 20]}}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "MOST_METRICS", 1)
        study = some_study(scenarios=scenarios, models=models, metrics=[*METRICS, own], replicates=2)
        study.run(out := tmp_path_factory.mktemp("study"), workers=1)
    return out


def test_a_summary_keeps_the_grids_in_numeric_order(folder, tmp_path):
    for summary in (bnp.open(folder).summary(), pd.read_csv(folder / "summary.csv")):
        bias = summary[summary.metric == "bias(x)"]
        assert bias["scenario.n"].tolist() == [5] * 3 + [20] * 3 + [100] * 3
        np.testing.assert_array_equal(bias["model.slope"], [-1, 5, np.nan] * 3)
        np.testing.assert_allclose(bias["mean"], bias["model.slope"].fillna(2) / bias["scenario.n"])
    pd.testing.assert_frame_equal(pd.read_csv(folder / "differences.csv"), bnp.open(folder).differences())
    scenarios = {"a": APART | {"grid": {"sizes": [[10, 2], [9, 3], 4]}}}
    sizes = some_study(scenarios=scenarios, replicates=1).run(tmp_path, workers=1).summary()["scenario.sizes"]
    assert sizes.unique().tolist() == sizes.sort_values().unique().tolist() == ["4", "[9,3]", "[10,2]"]


def test_latex_has_the_best_in_bold_and_the_errors_in_brackets(folder, capsys):
    words = ["table", str(folder), "--format", "latex", "--metrics", "bias(x)", "coverage(x)", "own"]
    assert main([*words, "--best", "own=high"]) == 0
    assert capsys.readouterr().out.splitlines()[:8] == [
        r"\begin{tabular}{llrrr}",
        r"\toprule",
        r"n & model & bias(x) & coverage(x) & own \\",
        r"\midrule",
        r"5 & m(slope=-1) & \textbf{$-$0.20} (0.10) & \textbf{1} (0) & $-$0.20 (0.10) \\",
        r" & m(slope=5) & 1.00 (0.10) & 0 (0) & \textbf{1.00} (0.10) \\",
        r" & a\textbar{}b\_\& & 0.40 (0.10) & \textbf{1} (0) & 0.40 (0.10) \\",
        r"\midrule",
    ]
    for wrong in (["--best", "own=up"], ["--best", "won=low"], ["--metrics", "l1"], ["--reference", "m"]):
        assert main([*words, *wrong]) == 2


def test_markdown_renders_as_the_table_of_differences(folder):
    def cells(text):
        html = MarkdownIt().enable("table").render(text)
        return [re.findall("<t[dh].*?>(.*)</t[dh]>", row) for row in html.split("<tr>")[1:]]

    results = bnp.open(folder)
    assert cells(results.to_markdown("bias(x)"))[1:4:2] == [
        ["5", "m(slope=-1)", "<strong>-0.20</strong> (0.10)"],
        ["", "a|b_&amp;", "0.40 (0.10)"],
    ]
    paired = cells(results.to_markdown(["bias(x)"], reference="m(slope=5)"))
    assert len(paired) == 7
    assert paired[1][:2] == ["5", "m(slope=-1) − m(slope=5)"]
    assert [float(text.strip("()")) for text in paired[1][2].split()] == pytest.approx([-1.2, 0], abs=1e-9)


def test_curves_have_a_line_for_each_model_and_mark_the_nominal_level(folder):
    results = bnp.open(folder)
    bias, coverage = (figure := results.plot(["bias(x)", "coverage(x)"])).axes
    for slope, bars in zip([-1, 5, 2], bias.containers, strict=True):
        np.testing.assert_allclose(bars[0].get_xydata(), [[n, slope / n] for n in (5, 20, 100)])
    assert bias.get_xscale() == "log"
    assert coverage.lines[-1].get_ydata() == [0.95, 0.95]
    assert [text.get_text() for text in figure.legends[0].texts][-2:] == ["a|b_&", "nominal"]
    by_slope = results.plot("own", grid="slope").axes
    assert [panel.get_title() for panel in by_slope] == ["s(n=5)", "s(n=20)", "s(n=100)"]
    np.testing.assert_allclose(by_slope[0].containers[0][0].get_xydata(), [[-1, -0.2], [5, 1]])
    assert by_slope[0].lines[-1].get_ydata() == pytest.approx([0.4, 0.4])  # the model with no such grid
    with pytest.raises(bnp.InputError, match="no grid 'size'"):
        results.plot(grid="size")


@pytest.mark.filterwarnings("error")  # Matplotlib warns when it finds no room
def test_many_models_with_long_names_leave_room_for_the_curves(tmp_path):
    slopes = [1 + i / 7 for i in range(14)]
    models = {
        "one with a long name": {"function": method, "grid": {"slope": slopes, "reach": [1, 2]}},
        "other": {"function": method, "slope": 1, "grid": {"reach": [3]}},
    }
    study = some_study(scenarios={"s": {"function": scenario, "n": 5}}, models=models, metrics=["bias(x)"])
    results = study.run(tmp_path, workers=1)
    for grid, n_lines in (("slope", 2), ("reach", 15)):
        (panel,) = (figure := results.plot("bias(x)", grid=grid)).axes
        figure.draw_without_rendering()
        assert len(panel.containers) == n_lines
        assert figure.legends[0].get_window_extent().y1 <= panel.get_tightbbox().y0
        assert panel.bbox.height > 1.5 * figure.dpi


def test_the_report_the_print_and_a_notebook_show_every_metric(folder):
    page, results = (folder / "report.html").read_text(), bnp.open(folder)
    assert "bias(x) against scenario.n" in page and "bias(x) against model.slope" in page
    notebook = results._repr_html_()
    assert "<img" in notebook
    for name in (*METRICS, "own"):
        assert f"<th>{name}</th>" in page.partition("Differences from")[0]
        assert f"<th>{name}</th>" in notebook
        assert f" {name}" in str(results)
    assert max(map(len, str(results).splitlines())) <= 110


def test_the_print_shows_chains_that_disagree_whatever_the_metrics(tmp_path):
    results = some_study(metrics=[], warmup=0, draws=6, chains=4).run(tmp_path, workers=1)
    high = sum(results.fit("apart", "hmfm", i).summary().r_hat["n_clusters"] > 1.05 for i in range(4))
    unmixed = (results.table().max_rhat > 1.05).sum()
    assert unmixed >= max(high, 1)
    assert re.search(rf"R-hat > 1.05\n.* {unmixed} of 4\nWarning: In {unmixed} of the 4 fits", str(results))
