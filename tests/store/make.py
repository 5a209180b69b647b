"""Writes the stores of the present format: python -m tests.store.make. Once released, they must stay."""

import json
import shutil
import tempfile
from pathlib import Path

import gpubnp as bnp
from gpubnp.store.description import FORMAT_VERSION
from tests.support.runs import some_study

Y, GROUP = [0.1, -0.3, 5.2, 4.9, 0.4, 5.5], ["007", "7", "NA", "007", "7", "NA"]


def figures(fit):
    """They depend on the data, the draws, the states and the model's defaults."""
    posterior = fit.to_datatree()["posterior"]
    return {
        "clusters": posterior["n_clusters"].values.ravel().tolist(),
        "b0": posterior["b0"].values.ravel().tolist(),
        "density": fit.density([0, 5])["mean"].tolist(),
        "lpml": [fit.criteria()["lpml"]],
    }


def main():
    archive = Path(__file__).with_name(f"format-{FORMAT_VERSION}.zip")
    with tempfile.TemporaryDirectory() as name:
        folder, model = Path(name), bnp.Model(bnp.priors.HDP())
        settings = {"chains": 2, "warmup": 50, "draws": 6, "seed": 1, "keep": "labels", "state_every": 2}
        fit = bnp.sample(model, bnp.Dataset(Y, GROUP), store=folder / "fit.zarr", **settings)
        results = some_study(replicates=2, draws=6).run(folder / "study", workers=1)
        (folder / "study/report.html").unlink()
        expected = {"fit.zarr": figures(fit), "study/apart/hmfm/1": figures(results.fit("apart", "hmfm", 1))}
        (folder / "expected.json").write_text(json.dumps(expected))
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)


if __name__ == "__main__":
    main()
