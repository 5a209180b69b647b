import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.studies.planning import packing
from gpubnp.studies.planning.pilot import run_pilot
from gpubnp.studies.scenarios.mixtures import Mixture
from tests.support.runs import APART, some_study

SCENARIO = "[scenarios.a]\nmeans = [0, 1]\nvariances = [1, 1]\nweights = [[1, 0], [0, 1]]\nsizes = [5, 5]\n"
FILE = SCENARIO + '[models.m]\nprior = { name = "hmfm" }\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sead = 1\n" + FILE, "did you mean 'seed'"),
        ("draws = 0\n" + FILE, "draws must be at least 1"),
        ("traces = 1\n" + FILE, "traces must be true or false"),
        ('metrics = ["aria"]\n' + FILE, "did you mean 'ari'"),
        ('metrics = "ari"\n' + FILE, "metrics must be a list"),
        ('metrics = ["mean(lamb)"]\n' + FILE, "did you mean 'lam'"),
        ('loss = "l2"\n' + FILE, "no loss 'l2'"),
        ("level = 95\n" + FILE, "level must be between 0 and 1"),
        ('metrics = ["coverage(lam)"]\n' + FILE, "no true value of 'lam'"),
        ("target_mcse = { l1 = 0.1 }\n" + FILE, "no metric of this study named 'l1'"),
        ("target_mcse = { ari = 0 }\n" + FILE, "must be positive"),
        ("max_replicates = 9\n" + FILE, "goes with target_mcse"),
        ("max_sweeps = 9000\n" + FILE, "that have ess"),
        ("ess = 400\ndraws = 50\n" + FILE, "out of reach of the 200 draws"),
        (FILE.replace("sizes", 'family = "t"\nsizes'), "the family t needs df"),
        (FILE.replace("sizes", 'family = "t"\ndf = [3, 0]\nsizes'), "df must be a positive number"),
        (FILE.replace("sizes", "skew = 2\nsizes"), "skew is for the family skew_normal"),
        (FILE.replace("sizes", 'family = ["t", "poisson"]\nsizes'), "cannot be mixed"),
        (SCENARIO, "[models.NAME]"),
        (FILE.replace("sizes", "sises"), "[scenarios.a]: there is no key 'sises'"),
        (FILE.replace("means", "mean"), "did you mean 'means'"),
        (FILE.replace("sizes = [5, 5]", ""), "[scenarios.a]: sizes is missing"),
        (FILE.replace("[5, 5]", "[5, 5, 5]"), "sizes has 3 numbers, but needs 2"),
        (FILE.replace("[5, 5]", "[5, 0.5]"), "sizes must be a whole number"),
        (FILE.replace("[5, 5]", "1e300"), "past the limit of 20,000,000"),
        (FILE.replace("[1, 1]", "[1, -1]"), "variances must be a positive number"),
        (FILE.replace("[0, 1]]", "[0]]"), "weights must be a list with a row for each group"),
        (FILE.replace("[0, 1]]", "[0, 0]]"), "not all zero"),
        (FILE.replace("[0, 1]\n", '[0, "1"]\n'), "means must be a list"),
        (FILE.replace("scenarios.a", 'scenarios."a/b"'), "no /"),
        (FILE + "grid.prior.lam = 3", "grid.prior.lam must be a list"),
        (FILE + "grid.prior.lam = [1, -1]", "[models.m(prior.lam=-1)]: [prior]: lam must be positive"),
        (FILE + "grid.thin = [1, 1]", "m(thin=1) comes twice"),
        (FILE + 'sampler = "margial"', "[models.m]: there is no sampler"),
        (FILE + "only_groups = [3]", "the scenario a with the model m: there is no group '3'"),
        (FILE + '[scenarios.b]\nfunction = "os.system"', 'as "module:name"'),
        (FILE + '[scenarios.b]\nnamed = "hmfm-experiment-30"', "did you mean"),
        (FILE + '[scenarios.b]\nfolder = "none"\nvalue = "y"', "there is no folder"),
        (
            "replicates = 6_000_000\n" + FILE + "[models.n]",
            "12,000,000 fits are past the limit of 10,000,000",
        ),
        ("replicates = 9_000_000\ndraws = 100_000\n" + FILE, "past the limit of 10 TB"),
        ("draws = 100_000_000\n" + FILE, "past the limit in a study of 4.0 GB"),
        (FILE + "".join(f"grid.k{i} = [1, 2]\n" for i in range(40)), "combinations are past the limit"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_bad_file_gets_one_sentence_and_no_output(text, message, tmp_path, capsys):
    (file := tmp_path / "study.toml").write_text(text)
    assert main(["study", str(file), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"gpubnp: {file}: ")
    assert message in line
    assert not (tmp_path / "out").exists()


def test_grids_cross_their_lists(tmp_path):
    scenarios = {"a": APART | {"grid": {"sizes": [3, [4, 5]]}}}
    models = {"m": {"prior": "hmfm", "grid": {"prior": {"lam": [1, 2.5]}, "chains": [1, 3]}}}
    results = some_study(scenarios=scenarios, models=models, replicates=1).run(tmp_path, workers=1)
    table = results.table()
    assert len(table) == 8
    assert table["model.prior.lam"].tolist() == ["1", "1", "2.5", "2.5"] * 2
    assert table["scenario.sizes"].tolist() == ["3"] * 4 + ["[4,5]"] * 4
    fit = results.fit("a(sizes=[4,5])", "m(prior.lam=2.5,chains=3)")
    assert (len(fit.data), fit.model.prior.lam, fit.to_datatree()["posterior"].sizes["chain"]) == (9, 2.5, 3)


@pytest.mark.parametrize(
    ("family", "variances", "shapes", "laws"),
    [
        ("normal", [0.25, 4], {}, [stats.norm(1, 0.5), stats.norm(3, 2)]),
        ("lognormal", [0.25, 4], {}, [stats.lognorm(0.5, scale=np.e), stats.lognorm(2, scale=np.e**3)]),
        ("poisson", None, {}, [stats.poisson(1), stats.poisson(3)]),
        ("t", [0.25, 4], {"df": [1, 5]}, [stats.t(1, 1, 0.5), stats.t(5, 3, 2)]),
        ("skew_normal", 4, {"skew": [-4, 2]}, [stats.skewnorm(-4, 1, 2), stats.skewnorm(2, 3, 2)]),
        ("exponential", None, {}, [stats.expon(0, 1), stats.expon(0, 3)]),
        (["exponential", "t"], [0.25, 4], {"df": 3}, [stats.expon(0.5, 0.5), stats.t(3, 3, 2)]),
    ],
)
def test_a_mixture_follows_its_distribution(family, variances, shapes, laws):
    mixture = Mixture([1, 3], [[1, 3], [1, 0], [2, 6]], 4000, variances, [2, 1, 1], family, **shapes)
    data, truth = mixture(np.random.default_rng(0))
    assert data.groups.tolist() == [1, 2, 3, 4]
    assert (truth["group_labels"] == truth["group_labels"][0]).tolist() == [True, True, False, True]
    shares = np.bincount(data.group_index, truth["labels"]) / 4000
    np.testing.assert_allclose(shares, [0.75, 0.75, 0, 0.75], atol=4 * np.sqrt(0.75 * 0.25 / 4000))
    for label, law in enumerate(laws):
        y, cuts = data.y[truth["labels"] == label], law.ppf([0.1, 0.5, 0.9])
        np.testing.assert_allclose((y[:, None] <= cuts).mean(axis=0), law.cdf(cuts), atol=2 / np.sqrt(len(y)))
    points = np.arange(-1.0, 9)
    first, second = ((law.pmf if family == "poisson" else law.pdf)(points) for law in laws)
    np.testing.assert_allclose(truth["density"](points)[1:3], [0.25 * first + 0.75 * second, first])


def test_packs_cover_each_fit_once_and_are_few_and_of_like_cost():
    scenarios = {"a": APART | {"grid": {"sizes": [10, 5000]}}, "b": APART | {"replicates": 1}}
    design = some_study(scenarios=scenarios, replicates=5000, warmup=1000)._design
    found = run_pilot(design)
    earlier = [[packing.Part("a(sizes=10)", "hmfm", 0, 7)]]
    packs = packing.new_packs(design, found, earlier, slots=8, on_gpus=False)
    fits = [fit for pack in earlier + packs for fit in packing.fits_of(pack)]
    assert len(fits) == len(set(fits)) == design.n_fits == 10_001
    assert len(packs) < len(fits) / 50
    assert not any({"a(sizes=10)", "a(sizes=5000)"} <= {part.scenario for part in pack} for pack in packs)
    assert max(map(packing.size_of, packing.new_packs(design, found, earlier, 1, on_gpus=True))) > 4000


def test_a_dry_run_foretells_the_disk_and_writes_nothing(tmp_path, capsys):
    (file := tmp_path / "study.toml").write_text("replicates = 30\nwarmup = 10\ndraws = 300\n" + FILE)
    assert main(["study", str(file), "--dry-run", "--workers", "3", "--out", str(tmp_path / "out")]) == 0
    fits, disk, time = capsys.readouterr().out.splitlines()
    assert (fits, disk[:11], time[-18:]) == ("30 fits", "disk: about", "3 cores like these")
    assert not (tmp_path / "out").exists()
    study = bnp.Study.from_file(file)
    study.run(tmp_path / "out", workers=1)
    used = sum(path.stat().st_size for path in tmp_path.glob("out/traces/*"))
    assert study.estimate().disk_bytes == pytest.approx(used, rel=0.25)
