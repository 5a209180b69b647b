import pytest

import gpubnp as bnp

TEXT = '# für März\n[prior]\nname = "hmfm"\nlam = 3\n\n[likelihood]\nname = "normal"\nm0 = -1\n'
WINDOWS = TEXT.replace("\n", "\r\n")
SAVED = {
    "notepad": WINDOWS.encode("utf-8-sig"),
    "powershell": WINDOWS.encode("utf-16"),
    "code page": WINDOWS.encode("cp1252"),
    "cr": TEXT.replace("\n", "\r").encode(),
    "pasted": TEXT.replace('"hmfm"', "“hmfm”").replace(" =", "\xa0=").replace("-1", "−1").encode(),
}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_read_alike(tmp_path, form):
    (tmp_path / "model.toml").write_bytes(SAVED[form])
    expected = bnp.Model(bnp.priors.HMFM(lam=3), bnp.likelihoods.Normal(m0=-1))
    assert bnp.Model.from_file(tmp_path / "model.toml") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('folder = "C:\\data"', "line 1.*single quotes"),
        ("[prior]\nlam = 2,5", "not valid TOML.*line 2"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("[prior]\nname = 'hmfm'\nlam = '1 + 1'", "lam must be a number"),
        ("\n", "it is empty"),
        (None, "cannot be read: No such file"),
    ],
    ids=["windows path", "decimal comma", "nested", "expression", "empty", "absent"],
)
def test_refusals(tmp_path, text, message):
    if text is not None:
        (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bnp.InputError, match=r"model\.toml: .*" + message):
        bnp.Model.from_file(tmp_path / "model.toml")
