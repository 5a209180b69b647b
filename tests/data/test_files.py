"""Tables as people save them give what the clean file gives, or a message that says why not."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpubnp as bnp
from gpubnp.data import delimited, packing, sources, workbooks
from gpubnp.data.dataset import fingerprint, place_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SITES = ["München", "007", "7", "Na", "New York", "München"]
VALUES = [1.25, -2.5, 1234.5, 0.125, 3.0, 4e-5]
COLUMNS = {"site": SITES, "y": VALUES}


def lines(template, header, number=repr):
    rows = [
        template.format(site=s, y=number(y), i=i)
        for i, (s, y) in enumerate(zip(SITES, VALUES, strict=True), 1)
    ]
    return "\n".join([header, *rows, ""])


def comma(y):
    return repr(y).replace(".", ",")


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


CLEAN = lines("{site},{y}", "site,y")
ROWS = [["site", "y"], *zip(SITES, VALUES, strict=True)]
SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": lines("{site};{y}", "site;y", comma),
    "quoted decimal commas": lines('{site},"{y}"', "site,y", comma),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": lines("{site};{y}", "site;y", comma).replace("1234,5", "1.234,5"),
    "thousands spaces": lines("{site};{y}", "site;y", comma).replace("1234,5", "1\xa0234,5"),
    "typographic minus": CLEAN.replace("-2.5", "−2.5"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "separate accents": CLEAN.replace("ü", "u\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": '"Scores" by site, y in mm\n\nExported,2024-01-31\n' + CLEAN,
    "padded title": "y,\n,\n" + CLEAN,
    "excel's separator line": "sep=^\n" + CLEAN.replace(",", "^"),
    "empty rows": CLEAN.replace("\n7,", "\n\n  \n,\n7,") + ",\n\n",
    "spaces and case": lines(' "{site}" , {y} ', " Site , Y\xa0"),
    "trailing separators": lines("{site},{y},", "site,y"),
    "write.csv": lines('"{i}","{site}",{y}', '"","site","y"'),
    "write.csv2": lines('"{i}";"{site}";{y}', '"";"site";"y"', comma),
    "write.table": lines('"{i}" "{site}" {y}', '"site" "y"'),
    "write.table with commas": lines('"{i}","{site}",{y}', '"site","y"'),
    "xlsx": workbook(notes=[["Read me"]], data=[["Scores"], [], *ROWS[:3], [], [7, "1234.5"], *ROWS[4:]]),
    "parquet": pd.DataFrame(COLUMNS).to_parquet(),
}


def assert_clean(data):
    assert data.y.tolist() == VALUES
    assert data.groups[data.group_index].tolist() == SITES
    assert fingerprint(data) == fingerprint(bnp.Dataset(VALUES, SITES))


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_read_alike(read, form):
    assert_clean(read(SAVED[form]))


@pytest.mark.parametrize(
    "source",
    [
        COLUMNS,
        pd.DataFrame(COLUMNS).astype({"site": "category", "y": "Float64"}),
        pd.DataFrame(COLUMNS).set_index("site"),
        pd.DataFrame(COLUMNS).to_dict("records"),
        pd.DataFrame(COLUMNS).to_records(),
        pl.DataFrame(COLUMNS),
        pa.table(COLUMNS),
        io.StringIO(CLEAN),
    ],
    ids=lambda source: type(source).__name__,
)
def test_tables_in_memory_read_alike(source):
    assert_clean(bnp.read_table(source, value="Y", group="site"))


def test_gzip(read):
    assert_clean(read(gzip.compress(CLEAN.encode()), "table.csv.gz"))


def test_a_code_page_is_assumed_aloud_or_named(read):
    with pytest.warns(UserWarning, match="Windows-1252.*--encoding"):
        assert_clean(read(CLEAN.encode("cp1252")))
    assert read("site,y\nОмск,1\n".encode("cp1251"), encoding="cp1251").groups.tolist() == ["Омск"]


def test_a_row_of_totals_is_left_out_but_a_group_called_total_is_not(read):
    with pytest.warns(UserWarning, match="line 8 was left out"):
        assert_clean(read(CLEAN + f"Total,{sum(VALUES):.2f}\n"))
    with pytest.warns(UserWarning, match="line 8 has the group 'Total'.*--missing 'Total'"):
        assert read(CLEAN + "Total,5\n").groups[-1] == "Total"


@pytest.mark.parametrize(
    "content", ["y\n1,5\n\n2,25\n", "Y\nid;y\n1;1,5\n2;2,25\n", '"y"\n"1" 1.5\n"2" 2.25\n']
)
def test_one_column_is_one_group(read, content):
    data = read(content, group=None)
    assert (data.y.tolist(), data.groups.tolist()) == ([1.5, 2.25], ["all"])


def test_options_settle_what_is_ambiguous(read):
    either = "site\ty\na\t1,234\nb\t12,000\n"
    assert read(either, decimal="comma").y.tolist() == [1.234, 12]
    assert read(either, decimal="point").y.tolist() == [1234, 12000]
    with pytest.warns(UserWarning, match="line 2.*--decimal point"):
        assert read(either.replace("\t", ";")).y.tolist() == [1.234, 12]
    assert_clean(read(CLEAN.replace(",", ":"), separator=":"))
    assert_clean(read(workbook(old=ROWS[:2], new=ROWS), sheet="New"))


def test_missing_cells_are_dropped_with_a_count(read):
    content = 'site,y\na,1\n\nb,NA\n,3\nc,-999.0\n?,4\n"NA",5\nd,\n'
    with pytest.warns(UserWarning, match=r"dropped 5 rows .* line 4\)"):
        data = read(content, missing=["-999", "?"])
    assert (data.y.tolist(), data.groups.tolist(), data.row_index.tolist()) == ([1, 5], ["a", "NA"], [0, 5])
    assert place_of(data, 1) == "line 8"


def test_short_lines_are_reported(read):
    with pytest.warns(UserWarning, match="line 3 has fewer cells"):
        assert read("site,y,note\na,1,x\nb,2\n").y.tolist() == [1, 2]


def test_several_columns_in_each_role(read):
    content = 'site,year,id,"a,b",c,age\nn,1,p,1,,30\nn,2,p,2,3,31\ns,1,q,,,40\nn,1,r,NA,4,50\n'
    options = {"value": ["a,b", "c"], "unit": "id", "covariates": "age"}
    with pytest.warns(UserWarning, match=r"dropped 1 row .*line 4"):
        data = read(content, group="site,year", **options)
        patterns = read(content, group=None, group_by_missing=True, **options)
    np.testing.assert_array_equal(data.y, [[1, np.nan], [2, 3], [np.nan, 4]])
    assert data.groups[data.group_index].tolist() == ["n / 1", "n / 2", "n / 1"]
    assert (data.columns.tolist(), data.units.tolist()) == (["a,b", "c"], ["p", "r"])
    assert data.covariates.tolist() == [[30], [31], [50]]
    assert patterns.groups.tolist() == ["missing c", "complete", "missing a,b"]


def test_crossed_groups_never_merge(read):
    assert len(read("p,q,y\na / b,c,1\na,b / c,2\n", group=["p", "q"]).groups) == 2


def test_letter_case_tells_columns_apart_where_it_must(read):
    assert read("site,Y,y\na,1,2\n").y.tolist() == [2]


def test_typed_labels_read_as_their_text(read):
    rows = [["site", "y"], [datetime.date(2024, 1, 31), 1], [2.0, 2], [2, 3]]
    assert read(workbook(data=rows)).groups.tolist() == ["2024-01-31", "2"]


@pytest.mark.parametrize(
    ("cells", "categories"), [("oak 12 oak", ["oak", "12"]), ("007 7 007", ["007", "7"]), ("0 1.0 0.0", None)]
)
def test_text_values(read, cells, categories):
    data = read("\n".join(["y", *cells.split()]), group=None, text=True)
    assert data.y.tolist() == [0, 1, 0]
    assert (None if data.categories is None else data.categories.tolist()) == categories


def zip_of_something_else():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", CLEAN)
    return stream.getvalue()


REFUSED = {
    "line 6 has 'tall' for y, which is no number": 'Title\n\nsite,y\n"a\nb",1\nb,tall\n',
    "line 3 has '2018_01'": "site,y\na,1\nb,2018_01\n",
    "row 3 has '#DIV/0!'.*--missing": workbook(data=[*ROWS[:2], ["b", "#DIV/0!"]]),
    "at line 3, y is infinite": "site,y\na,1\nb,-Inf\n",
    "at line 2, y is 1e.200, past the limit": "site,y\na,1e200\n",
    "line 2 has '1,234' .*--decimal": 'site,y\na,"1,234"\nb,7\n',
    "line 2 has '1.234' .*--decimal": "site;y;z\na;1.234;0,5\n",
    "line 4 has '2,5' .*decimal point": "site;y\na;1.5\na;0.5\nb;2,5\n",
    "line 2 has 3 cells where the header has 2": "site,y\na,1,5\nb,2,5\n",
    "a quote on line 3": 'y,site\n1,a\n2,"b\n3,c\n',
    "line 8 is not valid UTF-8.*--encoding": CLEAN.encode() + "Köln,1\n".encode("cp1252"),
    "columns 2 and 3 are both called 'y'": "site,y,y\na,1,2\n",
    "no column 'site'; did you mean 'sites'": "Title\nsites;y\na;1\n",
    "no column 'y'; the choices are a, b$": '"","a","b"\n"1",2,3\n',
    "the sheets old, new .*--sheet": workbook(old=ROWS, new=ROWS),
    "no rows below the header": "site,y\n\n",
    "no header and no rows": "",
    "no rows are left": "site,y\na,NA\n",
    "cannot be read as an xlsx": zip_of_something_else(),
    "cannot be read as Parquet": SAVED["parquet"][:-20],
    "save it as plain xlsx": b"\xd0\xcf\x11\xe0\xa1\xb1",
    "neither a text table": b"\x1f\x08\x01\x02\x03",
    "1,001 characters in a label": f"site,y\n{'a' * 1001},1\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_place_and_the_cause(read, message):
    with pytest.raises(bnp.InputError, match=r"table\.csv: .*" + message) as refusal:
        read(REFUSED[message])
    assert "\n" not in str(refusal.value)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(5 << 30)  # sparse
    with pytest.raises(bnp.InputError, match="5,368,709,120 bytes are past the limit of 4,294,967,296"):
        bnp.read_table(tmp_path / "huge.csv", value="y")


def test_limits_hold_for_what_is_packed(read, monkeypatch):
    for module in (sources, workbooks):
        monkeypatch.setattr(module, "MAX_TABLE_BYTES", 10_000)
    for content, name in ((gzip.compress(b"y\n" * 10_000), "t.gz"), (workbook(data=ROWS * 20), "t.xlsx")):
        assert len(content) < 10_000
        with pytest.raises(bnp.InputError, match="past the limit of 10,000"):
            read(content, name)


def test_too_many_lines_are_refused(read, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_LINES", 200)
    with pytest.raises(bnp.InputError, match="301 lines are past the limit"):
        read("site,y\n" + "a,1\n" * 300)
    monkeypatch.setattr(packing, "MAX_LINES", 200)
    with pytest.raises(bnp.InputError, match="301 lines or more are past the limit"):
        read(gzip.compress(b"site,y\n" + b"a,1\n" * 300))
