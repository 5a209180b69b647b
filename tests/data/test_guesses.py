"""A guess that could shift a column or change a number is said aloud, or refused."""

import re

import pytest

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.data.dataset import place_of
from tests.data.test_files import workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rows(data):
    return list(zip(data.groups[data.group_index].tolist(), data.y.tolist(), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "y,site\n12.5,1,checked\n14.25,2,\n",
        "y\tsite\n12.5\t1\tchecked\n14.25\t2\tredo\n",
        "y;site\n12;1;checked\n14;2;\n",
        '"y","site"\n12.5,1,"checked"\n14.25,2,"redo"\n',
    ],
)
def test_a_last_column_with_no_name_is_not_taken_for_row_names(read, content):
    with pytest.raises(bnp.InputError, match="line 2 has 3 cells where the header has 2; name every column"):
        read(content)


def test_row_names_that_r_did_not_quote_are_assumed_aloud(read):
    with pytest.warns(UserWarning, match="taken for row names"):
        assert rows(read("y site\n1 1.5 a\n2 2.5 b\n")) == [("a", 1.5), ("b", 2.5)]


@pytest.mark.parametrize(
    "content",
    [
        "# y site age\n1.2 1 30\n15.5 2 40\n",
        "# made in 2024\n# y,site\n1.2,1\n15.5,2\n",
        "#y\tsite\n1.2\t1\n15.5\t2\n",
        "% age y site\n30 1.2 1\n40 15.5 2\n",
        "# y site\n1 1.2 1\n2 15.5 2\n",  # here it names a column
    ],
)
def test_a_header_in_a_comment(read, content):
    assert rows(read(content)) == [("1", 1.2), ("2", 15.5)]


def test_a_name_with_a_space_between_spaces(read):
    with pytest.raises(bnp.InputError, match="every line has fewer cells than the header"):
        read("pupil id y site age\n1 1.5 a 9\n2 2.5 b 8\n")


def test_quotes_escaped_as_r_does(read):
    content = '"y" "site"\n"1" 1.5 "the \\"old\\" mill"\n"2" 2.5 "5\\""\n'
    for separator in (" ", ","):
        found = rows(read(re.sub(r' (?=["\d])', separator, content)))
        assert found == [('the "old" mill', 1.5), ('5"', 2.5)]
    assert read('y,site\n1,"C:\\"\n').groups.tolist() == ["C:\\"]


@pytest.mark.parametrize("content", ["y;site\n1.234;a\n12.500;b\n", "y\tsite\n1.234\ta\n980\tb\n"])
def test_points_that_may_mark_thousands(read, content):
    with pytest.warns(UserWarning, match=r"line 2 has '1.234' .*--decimal comma"):
        read(content)
    assert (read(content, decimal="comma").y[0], read(content, decimal="point").y[0]) == (1234, 1.234)


def test_points_that_surely_do(read):
    with pytest.warns(UserWarning, match="taken to mark thousands"):
        assert read("y;site\n1.234;a\n12.500;b\n980;a\n").y.tolist() == [1234, 12500, 980]


@pytest.mark.parametrize(
    "content", ["y,site\n1.234,a\n12.500,b\n", "y;site\n1.234;a\n0.500;b\n", "y;site;z\n1.234;a;0.5\n"]
)
def test_points_that_do_not(read, content):
    assert read(content).y[0] == 1.234


def test_where_text_is_quoted_a_bare_na_is_missing(read):
    with pytest.warns(UserWarning, match=r"dropped 1 row .*line 3"):
        data = read('"","y","site"\n"1",1,"NA"\n"2",2,NA\n"3",3,"x,NA,z"\n')
    assert rows(data) == [("NA", 1), ("x,NA,z", 3)]


@pytest.mark.parametrize("mark", ["NA", ".", "#N/A", "NaN", "NULL"])
def test_a_label_that_may_mark_a_missing_one(read, mark):
    for content in (f"y,site\n1,a\n2,{mark}\n", workbook(t=[["y", "site"], [1, "a"], [2, mark]])):
        with pytest.warns(UserWarning, match=f" 3 has {mark} for site.*--missing '{mark}'"):
            assert rows(read(content)) == [("a", 1), (mark, 2)]
    assert rows(read(f'y,site\n1,a\n2,"{mark}"\n')) == [("a", 1), (mark, 2)]


TOTALS = {
    "below": "a,,1|a,,2|a Total,,3|b,,4|b,,5|b Total,,9|Grand Total,,12",
    "above": "Total,,12|Total a,,3|a,,1|a,,2|Total b,,9|b,,4|b,,5",
    "in a column that is not read": "a,,1|a,,2|a,Subtotal,3|b,,4|b,,5|b,Subtotal,9",
    "means": "a,,1|a,,2|b,,4|b,,5|a,Mean,1.5|b,Mean,4.5|Average,,3",
}


@pytest.mark.parametrize("form", TOTALS)
def test_subtotals_are_left_out(read, form):
    lines = ["site,note,y", *TOTALS[form].split("|")]
    for content in ("\n".join(lines), workbook(t=[line.split(",") for line in lines])):
        with pytest.warns(UserWarning, match="more were left out, since they hold totals"):
            data = read(content)
        assert rows(data) == [("a", 1), ("a", 2), ("b", 4), ("b", 5)]
        assert lines[int(place_of(data, 3).split()[1]) - 1] == "b,,5"


def test_rows_that_only_look_like_totals_stay(read):
    assert len(read("site,y\nfree,1\nfree,2\ntotal protein,3\ntotal protein,8\n")) == 4
    with pytest.warns(UserWarning, match="line 4 has the group 'Total'"):
        assert len(read("site,y\nm,1\nf,2\nTotal,3\nm,4\nf,5\nTotal,9\n")) == 6


@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        *[(cell, "censored") for cell in ("<0.5", "> 100", "≤1", "<LOD", "n.d.", "65+")],
        *[(cell, "a percentage") for cell in ("12%", "12,5 %")],
        *[(cell, "money") for cell in ("$15.50", "15,50 €", "-£3", "USD 4")],
        *[
            (cell, "a date")
            for cell in ("2024-01-31", "31/01/2024", "1.2.24", "3-Mar", "2024-01-31T10:00:00Z")
        ],
        *[
            ("1:30", "a time"),
            ("10-20", "a range"),
            ("3/4", "a fraction"),
            ("12 kg", "a unit"),
            ("(4)", "negative"),
        ],
    ],
)
def test_a_refusal_says_what_kind_of_value_it_found(read, cell, kind):
    for first in ("1", cell):
        with pytest.raises(bnp.InputError, match=f"which is .*{kind}") as refusal:
            read(f"y\tsite\n{first}\ta\n{cell}\tb\n")
        assert "--missing" not in str(refusal.value)
        assert "need the likelihood observed" not in str(refusal.value)


def test_percentages_make_no_factor_but_age_bands_do(read):
    with pytest.raises(bnp.InputError, match="a percentage"):
        read("y,site,x\n1,a,12%\n2,a,14%\n", covariates="x")
    data = read("y,site,x\n1,a,18-64\n2,a,65+\n", covariates="x")
    assert data.covariate_names.tolist() == ["x[65+]"]


def column(values):
    return "y,site\n" + "".join(f"{value},a\n" for value in values)


@pytest.mark.parametrize("code", ["-999", "9999", "-99.9", "99", "-1", "9.96921e+36"])
def test_codes_for_missing_values_get_a_warning(read, code):
    content = column([*range(10, 30), code, code, code])
    with pytest.warns(UserWarning, match=f"line 22 has .*give --missing.{re.escape(code)}$"):
        assert len(read(content)) == 23
    with pytest.warns(UserWarning, match="dropped 3 rows"):
        assert len(read(content, missing=code)) == 20


@pytest.mark.parametrize(
    "values", [range(60, 100), [*range(10)] * 5, [*range(-1, 9)] * 5, range(-999, 0, 50)]
)
def test_values_that_only_look_like_codes_get_none(read, values):
    assert read(column(values)).y.tolist() == list(values)


def test_a_column_for_each_group(read):
    content = "north,south,year\n1.2,3.4,1\n,3.1,1\n1.1,,2\n"
    with pytest.warns(UserWarning, match=r"dropped 1 row .*line 3"):
        data = read(content, value="north,south", group=None, wide=True)
        by_year = read(content, value="north,south", group="year", wide=True)
    assert rows(data) == [("north", 1.2), ("south", 3.4), ("south", 3.1), ("north", 1.1)]
    assert (data.row_index.tolist(), place_of(data, 3)) == ([0, 0, 1, 2], "line 4")
    assert by_year.groups.tolist() == ["1 / north", "1 / south", "2 / north"]
    words = read("a,b\noak,ash\nash,\n", value="a,b", group=None, wide=True, text=True)
    assert (words.categories.tolist(), rows(words)) == (["oak", "ash"], [("a", 0), ("b", 1), ("a", 1)])


def test_the_command_offers_wide(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("a,b\n1.5,2.5\n1.7,\n")
    words = ["fit", str(tmp_path / "t.csv"), "--value", "a,b", "--out", str(tmp_path / "f"), "--draws", "5"]
    assert main(words) == 2
    assert "if each column is a group, give --wide" in capsys.readouterr().err
    assert main([*words, "--wide", "--warmup", "5"]) == 0
    assert bnp.open(tmp_path / "f").data.groups.tolist() == ["a", "b"]
    assert main(["export", str(tmp_path / "f"), "partition"]) == 0
