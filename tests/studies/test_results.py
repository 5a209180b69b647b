import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import ZipStore

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.cli.demo import FILE as DEMO
from gpubnp.store.packs import decode_pack, encode_pack
from gpubnp.store.variables import Variable
from gpubnp.studies.planning import packing
from gpubnp.studies.scenarios.mixtures import Mixture
from tests.support.runs import APART, assert_same_draws, some_study

MODELS = {"hmfm": {"keep": "labels"}, "hdp": {"prior": bnp.priors.HDP(alpha=1), "draws": 300}}


def test_any_fit_opens_and_runs_again_by_itself_with_the_same_draws_and_scores(tmp_path):
    scenarios = {"apart": APART, "prior": {"prior": "hdp", "sizes": 6, "groups": 3, "replicates": 2}}
    study = some_study(
        scenarios=scenarios, models=MODELS, metrics=["l1", "ari_by_group", "lpml", "mean(lam)"]
    )
    results = study.run(tmp_path, workers=1)
    table = pd.read_csv(
        tmp_path / "results.csv", converters={"ari": float, "n_clusters": float, "lpml": float}
    )
    assert list(table)[:6] == ["scenario", "model", "replicate", "ari", "n_clusters", "l1"]
    assert table.error.isna().all()
    assert table.l1.notna().tolist() == (table.scenario == "apart").tolist()
    pd.testing.assert_frame_equal(table.drop(columns="error"), results.table().drop(columns="error"))
    for row in table.iloc[[1, 7, 8, 11]].to_dict("records"):
        names = row["scenario"], row["model"], row["replicate"]
        fit = bnp.open(tmp_path.joinpath(*map(str, names)))
        assert_same_draws(fit, study.sample(*names))
        assert_same_draws(fit, results.fit(names[0], "hmfm", names[2]), sections=())
        truth = study._design.scenarios[names[0]].simulate(1, names[2])[1]
        posterior = fit.to_datatree()["posterior"]
        assert row["ari"] == fit.score(truth["labels"])["ari"]
        assert row["lpml"] == fit.criteria()["lpml"]
        assert row["n_clusters"] == posterior.n_clusters.mean()
        np.testing.assert_allclose(row["mean(lam)"], posterior.lam.mean() if "lam" in posterior else np.nan)
    assert table.lpml.is_unique

    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["scenario", "model", "metric"])
    lpml = table.lpml[:4]
    expected = [4, lpml.mean(), lpml.sem(), lpml.std(), *lpml.quantile([0, 0.25, 0.5, 0.75, 1])]
    np.testing.assert_allclose(summary.loc["apart", "hmfm", "lpml"], expected)
    assert len(results.summary()) == len(summary)

    with ZipStore(tmp_path / "traces/000000.zarr.zip") as pack:
        tree = xr.open_datatree(pack, engine="zarr", consolidated=False)
        assert tree["posterior/n_clusters"].dims == ("fit", "chain", "draw")
        first = results.fit(
            *(tree[f"fits/{key}"].values.tolist()[0] for key in ("scenario", "model", "replicate"))
        )
        np.testing.assert_array_equal(tree["posterior/b0"][0], first.to_datatree()["posterior/b0"])


def test_results_do_not_depend_on_packs_or_on_keeping_traces(tmp_path, monkeypatch):
    some_study(models=MODELS).run(tmp_path / "whole", workers=1)
    monkeypatch.setattr(packing, "MOST_FITS", 3)
    results = some_study(models=dict(reversed(MODELS.items())), traces=False).run(tmp_path / "cut", workers=1)
    assert len(list(tmp_path.glob("cut/results/*"))) >= 3
    whole, cut = (
        sorted((tmp_path / name / "results.csv").read_text().splitlines()) for name in ("whole", "cut")
    )
    assert whole == cut
    assert not list(tmp_path.glob("cut/traces/*"))
    with pytest.raises(bnp.InputError, match=r"keeps no draws.*--only 'apart/hdp/2'"):
        results.fit("apart", "hdp", 2)


def test_a_pack_gives_back_fits_of_any_shapes():
    def fit(**arrays):
        return {"part": {name: Variable(("a", "b")[: v.ndim], v) for name, v in arrays.items()}}

    fits = [
        fit(x=np.arange(3.0), names=np.array(["a", ""]), labels=np.array([[1, 300]], np.int32)),
        {},
        fit(x=np.ones((2, 4), np.float32), names=np.array(["é" * 9]), labels=np.array([[5]], np.int32)),
        fit(x=np.empty(0), flag=np.array(True)),
    ]
    content = encode_pack(fits, {"note": 1})
    assert zipfile.ZipFile(io.BytesIO(content)).testzip() is None
    for i, (read, written) in enumerate(zip(decode_pack(content)[0], fits, strict=True)):
        for found in (read, decode_pack(content, i)[0][0]):
            assert found.get("part", {}).keys() == written.get("part", {}).keys()
            for name, (dims, values) in written.get("part", {}).items():
                assert found["part"][name].dims == dims
                np.testing.assert_array_equal(found["part"][name].values, values, strict=True)
    with pytest.raises(bnp.InputError, match="damaged"):
        decode_pack(content[:-50])


def test_own_scenarios_and_metrics(tmp_path):
    def shifted(rng, replicate, shift):
        return bnp.Dataset(rng.normal(shift + 10 * replicate, 0.01, 9)), {"labels": [0] * 9, "shift": shift}

    def excess(fit, truth):
        return {"mean": fit.data.y.mean() - truth["shift"]}

    scenarios = {"own": {"function": shifted, "grid": {"shift": np.array([1, 2])}}}
    table = some_study(scenarios=scenarios, metrics=[excess]).run(tmp_path, workers=1).table()
    np.testing.assert_allclose(table["excess[mean]"], [0, 10, 20, 30] * 2, atol=0.02)
    unseeded = {"function": lambda rng: bnp.Dataset(np.random.default_rng().normal(size=5))}
    with pytest.raises(bnp.InputError, match="differ from call to call"):
        some_study(scenarios={"own": unseeded}).run(tmp_path / "other")


def test_only_groups_fits_and_scores_those_groups_alone(tmp_path):
    models = {"all": {}, "second": {"only_groups": [2]}}
    scenario = APART | {"means": [0, 30], "sizes": [10, 200]}
    study = some_study(
        scenarios={"a": scenario}, models=models, metrics=["l1_by_group"], replicates=1, warmup=500
    )
    results = study.run(tmp_path, workers=1)
    whole, part = (results.fit("a", name).data for name in models)
    assert part.groups.tolist() == [2]
    np.testing.assert_array_equal(part.y, whole.y[10:])
    row = results.table().iloc[1]
    assert np.isnan(row["l1[1]"]) and row["l1[2]"] < 0.5 and row["ari"] > 0.9  # the wrong group would give 1


def test_predictive_metrics_of_observed_values(tmp_path):
    scenario = {"family": "poisson", "means": [2, 9], "weights": [[1, 0], [0, 1]], "sizes": 8}
    models = {"hdp": {"prior": "hdp", "likelihood": "observed"}}
    metrics = ["new_value_by_group", "seen_mean_by_group"]
    results = some_study(scenarios={"a": scenario}, models=models, metrics=metrics).run(tmp_path, workers=1)
    law, row = results.fit("a", "hdp").density(groups="2"), results.table().iloc[0]
    assert row["new_value[2]"] == pytest.approx(law["mean"].iloc[-1], abs=1e-5)
    assert row["seen_mean[2]"] == pytest.approx(np.average(law.y[:-1], weights=law["mean"][:-1]), rel=1e-5)


def test_a_folder_of_files_with_one_that_fails(tmp_path, capsys):
    (folder := tmp_path / "data").mkdir()
    rng = np.random.default_rng(0)
    for name in "abd":
        data, truth = Mixture([0, 50], [[1, 1]], 40, 1)(rng)
        pd.DataFrame({"y": data.y, "kind": truth["labels"]}).to_csv(folder / f"{name}.csv")
    (folder / "c.csv").write_text("y,kind\n1,0\ntall,1\n")
    text = 'draws = 50\n[scenarios.files]\nfolder = "data"\nvalue = "y"\nlabels = "kind"\n[models.m]\n'
    (file := tmp_path / "study.toml").write_text(text)
    words = ["study", str(file), "--out", str(tmp_path / "out"), "--workers", "1"]
    assert main(words) == 0
    assert "1 of the 4 fits failed" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "out/results.csv")
    assert table.file.tolist() == ["a.csv", "b.csv", "c.csv", "d.csv"]
    assert (table.ari > 0.8).tolist() == [True, True, False, True]
    assert re.match("c.csv: .*line 3.*tall", table.error[2])
    assert main(["summary", str(tmp_path / "out/files/m/2")]) == 2
    assert "this fit failed: c.csv" in capsys.readouterr().err

    assert main([*words[:2], "--only", "files/m/3", "--out", str(tmp_path / "one.zarr")]) == 0
    assert_same_draws(bnp.open(tmp_path / "one.zarr"), bnp.open(tmp_path / "out/files/m/3"))
    (folder / "e.csv").write_text("y,kind\n1,0\n2,1\n")
    assert main(words) == 0
    assert len(pd.read_csv(tmp_path / "out/results.csv")) == 5
    (folder / "b.csv").write_text("y,kind\n1,0\n")
    assert main(words) == 2
    assert "b.csv changed" in capsys.readouterr().err


def test_names_stay_plain_text_in_the_report_and_the_table(tmp_path, plots):
    plots()
    study = some_study(scenarios={"<script>": APART}, models={"=1+1": {}, "$\\x_$": {}}, metrics=[])
    study.run(tmp_path, workers=1)
    page = (tmp_path / "report.html").read_text()
    assert (
        "<script" not in page
        and "&lt;script&gt;" in page
        and "http" not in re.sub('http-equiv|"data:.*?"', "", page)
    )
    assert page.count("<img") == 2
    assert " ± " in page
    assert ",'=1+1," in (tmp_path / "results.csv").read_text()


def test_the_demo_is_a_valid_study():
    assert bnp.Study.from_file(DEMO).sample("apart", "hmfm").partition().labels.shape == (50,)
