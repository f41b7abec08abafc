import re
import zipfile
from datetime import date

import numpy as np
import pytest
import xlwt
from openpyxl import Workbook

from file_helpers import transport
from sojourn import InputError
from sojourn.tables import Form, find_column, limits, read_table, read_text


@pytest.fixture
def read(tmp_path):
    def saved(content, **form):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Form(**form))

    return saved


def workbook(path, *sheets):
    book = Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def with_sheet_xml(path, change):
    """A workbook's bytes, with the XML of its last sheet changed."""
    changed = path.with_name("changed.xlsx")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet2" in name else old.read(name))
    return changed.read_bytes()


def test_rows_keep_their_numbers_and_what_is_left_out_is_noted(read):
    frame = read("A title\n\nAge,lx,Lx\n(years),no.,no.\n0,9,8\n\n1,7,n/a\nTotal,16,8\nSource: x\n")
    assert frame.index.tolist() == [5, 7]
    assert list(frame) == ["age", "lx", "Lx"]
    notes = " ".join(frame.attrs["notes"])
    for said in ("header is row 3", "row 4 gives units", "row 8", "footer from row 9", "'n/a'"):
        assert said in notes


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("id,x\n007,1\n12,2", "id", ["007", "12"]),
        ("id,x\n9007199254740993,1\n2,2", "id", ["9007199254740993", "2"]),
        ("code,x\nNA,1\nZA,NA", "code", ["NA", "ZA"]),
        ("smoking,x\nNA,1\nnever,NA", "smoking", [np.nan, "never"]),
        ('cell,x\n"1,2",0.5\n"1,3",0.25', "cell", ["1,2", "1,3"]),
        ("name,x\nsmith,1\nlee,2\njones,", "name", ["smith", "lee", "jones"]),
        ("name,x\na,1\nb,2\ntotal,7", "name", ["a", "b", "total"]),
        ("age,qx\n83,0.1\n84,0.2\n85+,", "age", ["83", "84", "85+"]),
        ("name,value\na,0.5\nb,2 * a", "value", ["0.5", "2 * a"]),
        (",a,b\na,1,2\nb,3,4", "column_1", ["a", "b"]),
        ("id,2010,2012\n1,20.5,21\n2,30,31", "2012", [21, 31]),
        ("state,r_HD\nA,1\nB,2", "r_HD", [1, 2]),
        ("sex,x\nH,1\nM,2", "sex", ["H", "M"]),
        ("x,y\n−1.5,1\n$2,2\n1e3,3", "x", [-1.5, 2, 1000]),
        ("x,fat_pct\n1,25%\n2,30.5%", "fat_pct", [25, 30.5]),
        ("x\n1.234\n2.345", "x", [1.234, 2.345]),
        ("x,y\n1.234,a\n500,b", "x", [1.234, 500]),
        ("x,y\n-,-\n1,2\n3,4", "x", [1, 3]),
        ("age,qx\n0,0.1\n1,0.2\nSource: ONS, 2020", "age", [0, 1]),
        ("age,qx\n0,0.1\n1,0.2\n\n1. Provisional, see notes\n2. Other", "age", [0, 1]),
        ("x;y\n1.234;0,5\n2.345;1", "x", [1234, 2345]),
        ("age  qx\n  0  0.5\n 10  .", "qx", [0.5, np.nan]),
        ("sep=;\nx;y\n1;2", "y", [2]),
        ("x,y\n1,2\nx,y\n3,4", "y", [2, 4]),
        ("from,to\nwell,sick\nsick,dead", "to", ["sick", "dead"]),
        ("g,x\n" + "white,1\n" * 5 + "White,1", "g", ["white"] * 6),
    ],
)
def test_cells(read, text, column, expected):
    np.testing.assert_equal(read(text)[column].tolist(), expected)


@pytest.mark.parametrize(
    ("text", "option", "form", "expected"),
    [
        ('id,x\n1,"1,234"', "--decimal", {"decimal": "point"}, 1234),
        ('id,x\n1,"1,234"', "--decimal", {"decimal": "comma"}, 1.234),
        ('y,x\n"0,5",1.234', "--decimal", {"decimal": "comma"}, 1234),
        ("id;x\n1;1.234", "--decimal", {"decimal": "comma"}, 1234),
        ("id\tx\n1\t5.588\n2\t344", "--decimal", {"decimal": "comma"}, 5588),
        ("id,x\n1,03/04/2010", "--dates", {"dates": "day-first"}, "2010-04-03"),
        ("id,x\n1,03/04/2010", "--dates", {"dates": "month-first"}, "2010-03-04"),
        ("id,x\n1,03-Apr-45", "--last-year", {"last_year": 2020}, "1945-04-03"),
    ],
)
def test_what_is_ambiguous_names_the_place_and_a_remedy(read, text, option, form, expected):
    with pytest.raises(InputError, match=f"row 2, column x: .*{option}.* `sojourn data import`"):
        read(text)
    assert read(text, **form)["x"].iloc[0] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("age,qx\n", "no rows"),
        ("0,0.1\n1,0.2\n", "add a header"),
        ("male,0,0.1\nmale,1,0.2\n", "add a header"),
        ("age,qx\n0,0,004\n1,0,003\n2,0,002", "row 2 has 3 cell"),
        ("age,sex,qx\n0,male,0.1\n1,male,0.1\n2,ma", "row 4 has 2 cell"),
        ("age,qx,qx\n0,1,1", "'qx' 2 times"),
        ('a,b\n1,"x\n2,y\n', "row 2 opens a quote"),
        ("a;b\n1;0.5\n2;0,5", "row 3, column b: '0,5' does not have the decimal mark"),
        ("a,b\n1,13/01/2010\n2,01/13/2010", "row 3, column b: .* is no date"),
        ("a,b\n1,0.5\n2,#DIV/0!", "row 3, column b: .* spreadsheet's error"),
        ("a,b\n" + "".join(f"1,{n}.5\n" for n in range(9)) + "1,l.5", "row 11, column b: 'l.5'"),
        ("a,b\nМосква,1".encode("cp1251"), "--encoding"),
        (bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as xlsx"),
        (b"PK\x03\x04" + bytes(99), "damaged"),
        (b"<stata_dta><header>", "not a readable Stata"),
        ("<!DOCTYPE html><p>Not found", "web page"),
    ],
)
def test_faults_are_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        read(content)


def test_stated_form(read):
    frame = read(
        "x y\nA:B:C\nМосква:-99.0:1.10\nМинск:2.5:2".encode("cp1251"),
        encoding="cp1251",
        delimiter=":",
        header_row=2,
        missing=("-99",),
        text=("c",),
        columns={"city": "a"},
    )
    expected = {"city": ["Москва", "Минск"], "B": [np.nan, 2.5], "C": ["1.10", "2"]}
    np.testing.assert_equal(frame.to_dict("list"), expected)


def test_columns_are_found_in_any_case_unless_case_tells_them_apart():
    assert find_column(["Height (cm)"], "height_cm") == "Height (cm)"
    assert find_column(["lx", "Lx"], "Lx") == "Lx"
    with pytest.raises(InputError, match="lx or Lx"):
        find_column(["lx", "Lx"], "LX")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_saved_on_windows(tmp_path, encoding):
    (tmp_path / "m.toml").write_bytes('title =\xa0"Café – 5 €"\r\n'.encode(encoding))
    assert read_text(tmp_path / "m.toml") == 'title = "Café – 5 €"\n'


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = workbook(tmp_path / "b.xlsx", [["a", "b"], [1, 2]], [["a", "b"], [3, 1.234]])
    with pytest.raises(InputError, match=r"'S0', 'S1'.*--sheet"):
        read_table(path)
    assert read_table(path, Form(sheet="s1", decimal="point"))["b"].tolist() == [1.234]


def test_a_formula_counts_only_with_its_saved_value(tmp_path, read):
    path = workbook(tmp_path / "b.xlsx", [["a", "b"], [1, "=A2*2"]])
    with pytest.raises(InputError, match=r"cell B2 .* no saved value"):
        read_table(path)
    saved = with_sheet_xml(path, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>2</v>", xml))
    assert read(saved)["b"].tolist() == [2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 30_000_000, "times its size"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "entities"),
        (lambda xml: b"<a>" * 200 + b"</a>" * 200, "nested"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="999999999"'), "rows"),
    ],
)
def test_workbooks_past_the_limits(tmp_path, read, change, message):
    path = workbook(tmp_path / "b.xlsx", [["a", "b"], [1, 2]])
    with pytest.raises(InputError, match=message):
        read(with_sheet_xml(path, change))


@pytest.mark.parametrize("limit", ["BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_text_past_the_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, f"MAX_{limit}", 3)
    with pytest.raises(InputError, match=r"more than 3 .* limit"):
        read("a,b,c,d\n" + "1,2,3,4\n" * 4)


@pytest.mark.parametrize(("cell", "count"), [("1,", 2_500_000), ("x", 200_000)])
def test_endless_lines_and_cells(read, cell, count):
    with pytest.raises(InputError, match=r"characters.* the limit"):
        read("a,b\n" + cell * count)


def test_sas_transport(read):
    data = transport(
        {"SEQN": "", "BMI": "", "SEEN": "DATE"}, [[1, 22.1, 0], [2, None, 366], [0, 0, 1]]
    )
    expected = {
        "SEQN": [1, 2, 0],
        "bmi": [22.1, np.nan, 0],
        "SEEN": ["1960-01-01", "1961-01-01", "1960-01-02"],
    }
    np.testing.assert_equal(read(data).to_dict("list"), expected)
    with pytest.raises(InputError, match="cut short"):
        read(data[:-20])


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_sas_record_with_every_value_missing_is_counted(read, place):
    rows = [[1, 22], [2, 30]]
    rows.insert(place, [None, None])
    table = read(transport({"A": "", "B": ""}, rows))
    assert table["A"].isna().tolist() == [each == place for each in range(3)]


def old_workbook(path, *rows):
    book = xlwt.Workbook()
    sheet, hidden = book.add_sheet("Data"), book.add_sheet("Old")
    hidden.write(0, 0, "x")
    hidden.visibility = 1
    for row, cells in enumerate(rows):
        for column, (cell, form) in enumerate(cells):
            if form == "error":
                sheet.row(row).set_cell_error(column, cell)
            else:
                sheet.write(row, column, cell, xlwt.easyxf(num_format_str=form))
    book.save(path)
    return path.read_bytes()


def test_an_old_workbook(read, tmp_path):
    names = [(name, "@") for name in ("id", "share", "seen", "cost", "town")]
    row = [
        (7, "0"),
        (0.055, "0%"),
        (date(2010, 4, 25), "D/M/YY"),
        (0.1 + 0.2, "0.0"),
        ("Köln", "@"),
    ]
    data = old_workbook(tmp_path / "t.xls", [("Visits", "@")], [], names, row)
    table = read(data)
    assert table.loc[4].tolist() == [7, 0.055, "2010-04-25", 0.1 + 0.2, "Köln"]
    assert not any("sheet" in note for note in table.attrs["notes"])
    for size in (520, 1100, len(data) - 1024):
        with pytest.raises(InputError, match="locked or damaged"):
            read(data[:size])


def test_an_error_in_an_old_workbook_is_no_number(read, tmp_path):
    rows = [[("a", "@"), ("b", "@")], [(1, "0"), (2, "0")], [(1, "0"), ("#DIV/0!", "error")]]
    with pytest.raises(InputError, match="row 3, column b: '#DIV/0!'"):
        read(old_workbook(tmp_path / "t.xls", *rows))


@pytest.mark.parametrize("form", ["{}", '{{"count": 2, "value": {}}}'])
def test_json_records(read, form):
    table = read(form.format('[{"a": 1.234, "b": "007"}, {"a": null, "b": "8"}]'))
    np.testing.assert_equal(table.to_dict("list"), {"a": [1.234, np.nan], "b": ["007", "8"]})


@pytest.mark.parametrize("text", ['[{"a": 1}', '{"a": [1, 2]}', '[{"a": {"b": 1}}]'])
def test_other_json_is_refused(read, text):
    with pytest.raises(InputError, match="JSON"):
        read(text)
