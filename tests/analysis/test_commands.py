"""summary, export and report on a stored fit whose groups have awkward names."""

import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.text import Text

import gpubnp as bnp
from gpubnp.analysis.clustering.losses import LOSSES
from gpubnp.analysis.plots.kinds import KINDS
from gpubnp.analysis.safe_text import csv_cell
from gpubnp.cli import main, stored

NAMES = ["<script>", "=1+1", "$x_1$", 'a,"b"\n\x1b[2J']
CELLS = ["<script>", "'=1+1", "$x_1$", NAMES[3]]
ROWS = [row for row in range(160) if row != 5]  # row 5 has no value


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path, rows = tmp_path_factory.mktemp("commands") / "fit.zarr", np.arange(160)
    y = np.random.default_rng(0).normal(20 * (rows % 2))
    y[5] = np.nan
    with pytest.warns(UserWarning, match="dropped 1 row"):
        data = bnp.Dataset(y, np.array(NAMES)[rows % 4])
    model = bnp.Model(bnp.priors.NCoRM())
    bnp.sample(model, data, chains=2, warmup=200, draws=40, seed=1, store=path, backend="cpu", workers=1)
    return str(path)


def exported(capsys, *words):
    assert main(["export", *words]) == 0
    return list(csv.reader(io.StringIO(capsys.readouterr().out)))


def test_export_partition(store, capsys):
    expected = [[str(row), CELLS[row % 4], str(row % 2)] for row in ROWS]
    assert exported(capsys, store, "partition") == [["row", "group", "cluster"], *expected]
    header, *lines = exported(capsys, store, "partition", "--loss", "binder", "--certainty")
    assert header[3] == "certainty"
    assert np.mean([float(line[3]) for line in lines]) > 0.8


def test_export_takes_every_loss_and_search(store, capsys):
    assert sorted(stored.LOSSES) == sorted(LOSSES)
    _, *lines = exported(capsys, store, "partition", "--loss", "vi_bound", "--search", "draws")
    assert [int(line[2]) for line in lines] == list(bnp.open(store).partition("vi_bound", search="draws"))


def test_export_imputed(tmp_path, capsys):
    data = bnp.Dataset([[1, 2], [np.nan, 3], [2, 5], [4, np.nan]], list("abab"), columns=["=x", "z"])
    model, path = bnp.Model(likelihood=bnp.likelihoods.MultivariateNormal()), str(tmp_path / "fit")
    fit = bnp.sample(model, data, chains=1, warmup=10, draws=10, seed=1, store=path, workers=1)
    header, *lines = exported(capsys, path, "imputed", "--level", "0.5")
    assert header == ["row", "group", "column", "mean", "low", "high"]
    assert [line[:3] for line in lines] == [["1", "b", "'=x"], ["3", "b", "z"]]
    np.testing.assert_allclose(
        np.array([x[3:] for x in lines], float), fit.impute(level=0.5)[header[3:]], 1e-5
    )


def test_export_groups(store, capsys):
    expected = [[cell, cluster] for cell, cluster in zip(CELLS, "0101", strict=True)]
    assert exported(capsys, store, "groups") == [["group", "cluster"], *expected]


def test_export_density(store, capsys):
    header, *lines = exported(capsys, store, "density", "--level", "0.5")
    assert header == ["group", "y", "mean", "low", "high"]
    assert [line[0] for line in lines] == np.repeat(CELLS, len(lines) // 4).tolist()
    expected = bnp.open(store).density(level=0.5)[header[1:]]
    np.testing.assert_allclose(np.array([line[1:] for line in lines], float), expected, rtol=1e-5)


def test_export_the_law_of_text_values(tmp_path, capsys):
    model = bnp.Model(bnp.priors.HDP(), bnp.likelihoods.Observed())
    data, path = bnp.Dataset(["@a", "b", "b", "@a", "b"]), str(tmp_path / "fit")
    bnp.sample(model, data, chains=1, warmup=10, draws=10, seed=1, store=path, backend="cpu", workers=1)
    _, *lines = exported(capsys, path, "density")
    assert [line[1] for line in lines] == ["'@a", "b", ""]
    assert sum(float(line[2]) for line in lines) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "cell"),
    [("+a", "'+a"), ("-1+2", "'-1+2"), (" @A1", "' @A1"), ("a;=1", "a;'=1"), ("-5", "-5"), ("a-b", "a-b")],
)
def test_no_cell_is_a_formula(text, cell):
    assert csv_cell(text) == cell


def test_summary(store, capsys):
    assert main(["summary", store]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == (
        "ncorm with normal: 159 observations in 4 groups; 2 chains of 40 draws (warmup 200, thin 1), seed 1"
    )
    [mean] = [float(line.split()[1]) for line in lines if line.startswith("sigma")]
    assert mean == pytest.approx(float(bnp.open(store).to_datatree().posterior["sigma"].mean()), rel=5e-3)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_is_one_inert_file(store, tmp_path):
    assert main(["report", store, "--out", str(tmp_path / "fit.html")]) == 0
    page = Page((tmp_path / "fit.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert len(page.links) > 5
    assert all(link.startswith("data:") for link in page.links)
    assert {*NAMES, "Clusters of groups", "The baseline, over all the data."} <= set(page.texts)


def test_a_notebook_shows_a_table_and_a_plot(store):
    page = Page(bnp.open(store)._repr_html_())
    assert {"table", "img"} <= page.tags
    assert "n_clusters" in page.texts


@pytest.mark.parametrize("kind", ["density", "overview", "clusters", "group_similarity"])
def test_names_in_plots_are_not_mathematics(store, kind):
    texts = bnp.open(store).plot(kind).findobj(Text)
    drawn = [text._preprocess_math(text.get_text()) for text in texts]
    assert not any(is_math for _, is_math in drawn)
    assert all(any(text.startswith(name) for text, _ in drawn) for name in NAMES[:3])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["export", "STORE", "density", "--level", "95"], "level must be between 0 and 1"),
        (["export", "STORE", "density", "--loss", "vi"], "--loss does not apply"),
        (["export", "STORE", "density", "--column", "x"], "only one value column"),
        (["report", "STORE", "--out", "data.csv"], "is not a report"),
        (["report", "STORE", "--out", "nowhere/fit.html"], "there is no folder"),
        (["summary", "data.csv"], "there is no store here"),
    ],
)
def test_bad_input(store, tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text("y\n1\n")
    assert main([store if word == "STORE" else word for word in words]) == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "data.csv").read_text() == "y\n1\n"


def test_a_list_of_fits_is_refused_with_a_name_that_works(tmp_path, capsys):
    path, data = str(tmp_path / "fits"), [bnp.Dataset([1.0, 2, 3])] * 2
    bnp.sample(bnp.Model(), data, chains=1, warmup=5, draws=5, seed=1, store=path, backend="cpu", workers=1)
    assert main(["summary", path]) == 2
    assert main(["summary", capsys.readouterr().err.split()[-1]]) == 0


def test_an_unknown_plot_is_refused(store):
    with pytest.raises(bnp.InputError, match=next(iter(KINDS))):
        bnp.open(store).plot("densty")
