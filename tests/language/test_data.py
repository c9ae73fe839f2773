import datetime
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spn.errors import ModelError
from spn.language.data import read_column

VALUES = [1.5, -2.25, 1200.0]
TABLE = "unit,durée\na,1.5\nb,-2.25\nc,1200\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "data.csv"

    def read(text, column=None, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_column(path, column)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(read, encoding, ending):
    assert read(TABLE.replace("\n", ending), "durée", encoding) == VALUES


@pytest.mark.parametrize("column", [None, "durée", "DURÉE", 2, "2"])
@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " | "),
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace("\n", "\n\n , \n"),
        TABLE.replace("\n", ",\n"),
        TABLE.replace(",", ",\xa0").replace("-", "−"),
        "Repairs, by unit\n\n" + TABLE,
        "Repairs in 2024\n" + TABLE,
        TABLE.replace("\na,", "\n-,h\na,"),
        TABLE.replace("\na,", "\n,[1000 km]\na,"),
        TABLE.replace("\na,", "\nname,(whatever)\na,"),
        "# Exported: 2024-01-31\n" + TABLE,
        "“unit”,“durée”\n“a, b”,“1.5”\nb,–2.25\nc,1.2e3",
        'unit,durée\n"a\nb",1.5\n#7,-2.25\nc,"1,200.0"\n',
        "unit;durée\na;1,5\nb;-2,25\nc;1.200\n",
        "unit;durée\na;1,5\nb;-2,25\nc;1\u202f200\n",
        "unit,durée\na; x,1.5\nb; y,-2.25\nc; z,１２００\n",
    ],
)
def test_forms_of_one_table(read, text, column):
    assert read(text, column) == VALUES


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        ("1.5\n2\n", None, [1.5, 2]),
        ("1.234\n2.345\n", None, [1.234, 2.345]),
        ("Repairs\nhours\n1.5\n2\n", None, [1.5, 2]),
        ("hours\n1,5\n2,25\n", None, [1.5, 2.25]),
        ("1,5\n2\n3,5\n", None, [1.5, 2, 3.5]),
        ("sep=;\n1,5\n2,25\n", None, [1.5, 2.25]),
        ("time\nhours\n1.5\n2\n", "time", [1.5, 2]),
        ("n,t\nштук,часы\n1,1.5\n4,2\n", "t", [1.5, 2]),
        ("t,s\nkWh,code\n1.5,F\n2,F\n", None, [1.5, 2]),
        ("t,s\n-,-\n1.5,F\n2,F\n", None, [1.5, 2]),
        ("shift,t\n6-14,1.5\n14-22,2\n", None, [1.5, 2]),
        ("a,b\n1,5\n2,25\n", "b", [5, 25]),
        ("1,5\n2,25\n", 2, [5, 25]),
        ("Repairs\n\n1.5,5\n2,25\n", 1, [1.5, 2]),
        ("a   b\n 1.5   5\n 2  25\n", "b", [5, 25]),
    ],
)
def test_layouts(read, text, column, values):
    assert read(text, column) == values


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("t\n1,234\n12\n", None, ":2: error: '1,234' may mean 1234 or 1.234"),
        ("u;t\na;12\nb;1.234\n", None, ":3: error: '1.234' may mean 1234 or 1.234"),
        ("1,5\n2,25\n", None, ":1: error: '1,5' may be one number or several columns"),
        ("Pumps\n12,1\n15,0\n", None, ":2: error: '12,1' may be one number"),
        ("u;t\na;1,5\nb;2.5\n", None, ":3: error: '2.5' has another decimal mark"),
        ("t\n1\n\nn/a\n2\n", None, ":4: error: 'n/a' is not a number"),
        ("t\nn/a\n1\n2\n", None, ":2: error: 'n/a' is not a number"),
        ("t\nbroken\n1\n2\n", "t", ":2: error: 'broken' is not a number"),
        ("12 h\n1\n2\n", None, ":1: error: '12 h' is not a number"),
        ("t\n1 h\n2 min\n", None, "no column holds|is not a number"),
        ("t\n#DIV/0!\n1\n", None, ":2: error: '#DIV/0!'"),
        ("t\n1\nNaN\n", None, "'NaN' is not a number"),
        ("t\n1\n1e999\n", None, "'1e999' is not a number"),
        ("t\n1\n10²\n", None, "'10²' is not a number"),
        ("t\n1\n2+\n", None, r"'2\+' is not a number"),
        ("u,t\na,\nb,2\nc,3\n", None, ":2: error: a value is missing in column t"),
        ("u,t\na,broken\nb,2\n", None, ":2: error: 'broken' is not a number"),
        ("a,\nb,2\nc,3\n", None, ":1: error: a value is missing in column 2"),
        ("u,t\na,1\nb,2,5\nc,3\n", "t", ":3: error: this row has 3 cells"),
        ('t,u\n1,"a\n2,b\n3,c\n', "t", ":2: error: a quotation mark is not closed"),
        ("u,t\na,1\nb,2\nTotal,3\n", "t", ":4: error: the row 'Total' sums up"),
        ("a,b\n1.5,2\n", None, "several columns hold numbers: a, b"),
        ("t,t\n1.5,2\n", "t", "several columns are called 't'"),
        ("u,hours\na,2\n", "huors", "Did you mean 'hours'"),
        ("u,t\na,2\n", 0, "there is no column '0'"),
        ("u,t\na,2024-01-31\n", "t", "Dates and clock times are not read"),
        ("t,s\nbroken,F\n1,F\n2,F\n", "t", ":2: error: 'broken' is not a number"),
        ("t,n\nn/a,n/a\n1,1\n2,1\n", "t", ":2: error: 'n/a' is not a number"),
        ("t\n", None, "no rows below the header"),
        ("\n \n", None, "holds no data"),
    ],
)
def test_what_is_bad_or_ambiguous_is_named(read, text, column, message):
    with pytest.raises(ModelError, match=message):
        read(text, column)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_what_python_prints_is_read_back(read, values):
    assert read("\n".join(map(repr, values))) == values


@given(st.text('01.,;\t\n "-+e#t', max_size=30), st.sampled_from([None, 1, 2, "t"]))
def test_any_text_gives_numbers_or_an_error(read, text, column):
    try:
        values = read(text, column)
    except ModelError as error:
        assert "data.csv" in str(error)
    else:
        assert values and all(isinstance(value, float) for value in values)


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


@pytest.mark.parametrize("column", [None, "life", 3])
def test_a_workbook_is_read_like_a_table(workbook, column):
    path = workbook(
        notes=[["Nothing but words"]],
        hidden=[["life"], [7]],
        data=[
            ["Pumps in 2024"],
            [],
            [None, "unit", "life", "seen"],
            [None, None, "h"],
            [None, "a", 1.234, datetime.date(2024, 1, 31)],
            [None, "b", " 25 "],
            [None, "c", 1200, True],
        ],
    )
    assert read_column(path, column) == [1.234, 25, 1200]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a": [["t"], [1]], "b": [["t"], [2]]}, "several sheets hold numbers: a, b"),
        ({"a": [["t"], [1], [], ["=A2*2"]]}, "(?s):4: error: .*formula without its result"),
        ({"a": [["n", "t"], [1, "=A2*2"]]}, "several columns"),
        ({"a": [["t"], [1], ["#DIV/0!"]]}, ":3: error: '#DIV/0!'"),
        ({"a": [["t"], [1.234], ["2,5"]]}, "another decimal mark"),
        ({"a": [["t"], [datetime.timedelta(hours=30)]]}, "Dates and clock times"),
        ({}, "holds no data"),
    ],
)
def test_what_is_bad_in_a_workbook_is_named(workbook, sheets, message):
    with pytest.raises(ModelError, match=message):
        read_column(workbook(**sheets))


def test_files_that_only_look_like_workbooks(workbook, tmp_path):
    path = workbook(a=[["t"], [1]])
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("a.txt", "1")
    for data, message in [
        (path.read_bytes()[:999], "damaged"),
        ((tmp_path / "other.zip").read_bytes(), "not an Excel workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old Office file"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ModelError, match=message):
            read_column(path)
    path.write_text("t\n1\n")
    assert read_column(path) == [1]
