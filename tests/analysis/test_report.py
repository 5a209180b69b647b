"""What the report says, and how a real browser lays it out."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats

import gpubnp as bnp
from gpubnp.analysis.clustering.partition import Partition
from gpubnp.analysis.clustering.search import best_partitions
from gpubnp.analysis.natural_order import natural_order
from gpubnp.analysis.plots.pooled import joint_density
from gpubnp.analysis.report.clusters import reader_loss
from tests.analysis.test_search import two_normals

SHORT = {"chains": 2, "warmup": 300, "draws": 40, "seed": 1, "workers": 1}
CENTRES = np.array([[150.0, 50], [180, 90]])


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """Wards 10 and 9 have one cluster, and wards 2 and 1 the other."""
    path, row = tmp_path_factory.mktemp("report") / "pupils.csv", np.arange(240)
    y = np.random.default_rng(0).normal(CENTRES[row % 4 // 2], 3)
    wards = np.array(["ward 10", "ward 9", "ward 2", "ward 1"])[row % 4]
    pd.DataFrame({"height": y[:, 0], "weight": y[:, 1], "ward": wards}).to_csv(path, index=False)
    model = bnp.Model(bnp.priors.NCoRM(phi=0.7), bnp.likelihoods.MultivariateNormal())
    return bnp.sample(model, bnp.read_table(path, value=["height", "weight"], group="ward"), **SHORT)


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    fit.report(path := tmp_path_factory.mktemp("page") / "report.html")
    return path


def test_it_names_its_inputs_and_counts_the_clusters_once(fit, report):
    text = re.sub(r"<[^>]*>", "|", report.read_text(encoding="utf-8"))
    assert "height, weight by ward, in pupils.csv" in text
    assert "|phi||0.7||the model|" in text
    assert f"gamma(shape 3, rate {fit._trace.hyperpriors['likelihood']['variance'][1]['rate']:.4g})" in text
    assert re.findall(r"(\w+) fall into (\d+)", text) == [("observations", "2"), ("groups", "2")]
    assert text.count("this is n_clusters") == 1
    assert re.findall(r"\|ward (\d+)\|", text) == ["1", "2", "9", "10"] * 2


def test_axes_have_the_names_of_the_columns(fit):
    density, joint = fit.plot("density", column="weight"), fit.plot("joint", columns=["weight", "height"])
    assert density.get_supxlabel() == "weight"
    assert [panel.get_title().split()[1] for panel in density.axes] == ["1", "2", "9", "10"]
    assert (joint.axes[0].get_xlabel(), joint.axes[0].get_ylabel()) == ("weight", "height")


def test_pooled_densities_are_near_the_truth(fit):
    across, up, density = joint_density(fit, [1, 0])
    true = np.mean([np.outer(stats.norm.pdf(up, a, 3), stats.norm.pdf(across, b, 3)) for a, b in CENTRES], 0)
    assert np.abs(density - true).sum() / true.sum() < 0.4  # the wrong axes or weights would give 1 or more
    lines = fit.plot("group_clusters").axes[0].lines
    for line, members in zip(lines, fit.group_partition().profiles()["groups"], strict=True):
        own = fit.density(line.get_xdata(), groups=members)["mean"].to_numpy().reshape(2, -1)
        np.testing.assert_allclose(line.get_ydata(), own.mean(axis=0), atol=1e-9)


def test_a_notebook_shows_a_partition(fit):
    html = fit.group_partition()._repr_html_()
    assert "Partition of 4 into 2" in html
    assert "<td>ward 10, ward 9</td>" in html


@pytest.mark.parametrize(("apart", "loss"), [(2.15, "vi_bound"), (6, "vi")])
def test_the_report_keeps_clusters_that_vi_merges(apart, loss):
    y, draws = two_normals(apart, 1000, 300)

    def search(name):
        return Partition(best_partitions([draws], name)[0], name, draws, {}, bnp.Dataset(y))

    assert reader_loss(search) == loss
    assert search(loss).n_clusters == 2


@pytest.mark.parametrize(
    "ordered",
    [["-2", "-1.5", "0.25", "0.3", "10"], ["a2", "A10", "b"], ["Jan", "Feb", "March"], ["2", "10", "x"]],
)
def test_natural_order(ordered):
    assert natural_order(ordered[::-1]).tolist() == list(range(len(ordered)))[::-1]


LAYOUT = """() => {
    document.querySelectorAll("details").forEach(one => one.open = true);
    const all = selector => [...document.querySelectorAll(selector)];
    return {
        overflow: document.documentElement.scrollWidth - innerWidth,
        scales: all("img").map(image => image.width / image.naturalWidth),
        tables: all(".scroll").map(frame => [
            frame.scrollWidth > frame.clientWidth,
            frame.querySelector(".more").offsetHeight > 0,
            frame.scrollHeight > frame.clientHeight,
        ]),
    };
}"""


def test_in_a_browser_at_desktop_and_phone_width(report):
    browsers = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (program := next(browsers, None)):
        pytest.skip("there is no Chromium; scripts/setup-test-tools installs it where apt is usable")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        for width in (1200, 360):
            page, requests, messages = browser.new_page(viewport={"width": width, "height": 800}), [], []
            page.on("request", lambda request, seen=requests: seen.append(request.url))
            page.on("console", lambda message, seen=messages: seen.append(message.text))
            page.goto(report.as_uri())
            found = page.evaluate(LAYOUT)
            assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
            assert not messages
            assert found["overflow"] <= 0
            assert len(found["scales"]) > 10
            assert all(scale and scale > 0.45 for scale in found["scales"])  # 9 points take 8 pixels or more
            too_wide, says_so, too_tall = np.array(found["tables"]).T
            assert too_wide.tolist() == says_so.tolist()
            assert too_wide.any() == (width == 360)
            assert not too_tall.any()
