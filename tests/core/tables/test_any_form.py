"""A seeded table is written in a seeded mix of forms, and must come back as it was."""

import csv
import io
import random
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from sojourn.tables import DataSet, read_table

PLACES = ["Zürich", "São Paulo", 'the "Bay"', "Leeds, West", "a; b", "two\nlines", "Tromsø"]
SEXES = [("female", "male"), ("F", "M"), ("Female", "MALE"), ("Women", "Men"), ("girls", "boys")]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y"]
TITLES = [
    [],
    [["Table 1: visits"], []],
    [["Visits, by place, in 2020"], ["Provisional"]],
    [["Exported by:", "someone"], ["Rows:", "12"], []],
]
FOOTERS = [
    [],
    [[], []],
    [["Source: a survey"]],
    [[], ["Notes"], ["Figures may not add, by rounding"]],
]


def table(rng):
    count = rng.randint(4, 30)

    def column(make):
        return [make() for _ in range(count)]

    frame = pd.DataFrame(
        {
            "code": column(lambda: f"{rng.randint(1, 99):03}"),
            "sex": column(lambda: rng.choice(["female", "male"])),
            "age": column(lambda: rng.randint(0, 99)),
            "place": column(lambda: rng.choice(PLACES)),
            "cost": column(lambda: rng.randint(-(10**9), 10**9) / 100),
            "people": column(lambda: rng.randint(0, 10**6)),
            "share": column(lambda: rng.randint(1, 9999) / 10_000),
            "seen": column(lambda: str(date(1990, 1, 1) + timedelta(rng.randint(0, 9999)))),
        }
    )
    # One cell proves the decimal mark and one the order of dates, as in any real file.
    frame.loc[0, ["cost", "seen"]] = 1234.5, "2001-03-25"
    frame.loc[rng.randint(1, count - 1), "cost"] = np.nan
    return frame[rng.sample(list(frame), frame.shape[1])]


def cells(frame, rng, marks):
    sexes = dict(zip(SEXES[0], rng.choice(SEXES), strict=True))
    dates, percent, missing = rng.choice(DATES), rng.random() < 0.5, rng.choice(["", "NA", "."])

    def number(value, digits):
        written = f"{value:,.{digits}f}"
        return written.translate({ord("."): marks[0], ord(","): marks[1]})

    writers = {
        "sex": sexes.get,
        "cost": lambda value: missing if np.isnan(value) else number(value, 2),
        "people": lambda value: number(value, 0),
        "share": lambda value: number(100 * value, 2) + "%" if percent else number(value, 4),
        "seen": lambda value: date.fromisoformat(value).strftime(dates),
    }
    case = rng.choice([str.lower, str.upper, str.title])
    rows = [[case(name) if name in ("age", "sex") else name for name in frame]]
    rows += [[writers.get(n, str)(v) for n, v in row.items()] for row in frame.to_dict("records")]
    pad = rng.choice(["", " "])
    rows = [[pad + cell + pad for cell in row] for row in rows]
    rows.insert(rng.randint(2, len(rows)), [])
    return [*rng.choice(TITLES), *rows, *rng.choice(FOOTERS)]


def assert_read_back(path, frame):
    pd.testing.assert_frame_equal(read_table(path).reset_index(drop=True), frame, check_exact=True)


@pytest.mark.parametrize("seed", range(120))
def test_text(seed, tmp_path):
    rng = random.Random(seed)
    frame, delimiter = table(rng), rng.choice(",;\t|")
    marks = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")])
    # Between commas, 1.234 for a thousand is refused as ambiguous.
    rows = cells(frame, rng, (",", "") if (delimiter, marks[1]) == (",", ".") else marks)
    if rng.random() < 0.3:  # as a spreadsheet saves it, with every row as long as the longest
        rows = [row + [""] * (frame.shape[1] + 1 - len(row)) for row in rows]
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    path = tmp_path / "table.txt"
    path.write_bytes(
        text.getvalue().replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(encoding)
    )
    assert_read_back(path, frame)


@pytest.mark.parametrize("seed", range(15))
def test_workbook(seed, tmp_path):
    rng = random.Random(seed)
    frame, book = table(rng), Workbook()
    book.active.append(["These notes come before the table"])
    sheet, indent = book.create_sheet("Data"), [None] * rng.randint(0, 2)
    native = frame.assign(seen=pd.to_datetime(frame["seen"])).astype(object)
    rows = [list(frame), *native.where(native.notna(), None).to_numpy().tolist()]
    for row in [*rng.choice(TITLES), *rows, *rng.choice(FOOTERS)]:
        sheet.append(indent + row)
    book.save(tmp_path / "table.xlsx")
    assert_read_back(tmp_path / "table.xlsx", frame)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(version, tmp_path):
    frame = table(random.Random(version))
    native = frame.assign(
        seen=pd.to_datetime(frame["seen"]),
        sex=frame["sex"].astype("category"),
        share=frame["share"].astype("float32"),
    )
    native.to_stata(
        tmp_path / "table.dta",
        version=version,
        write_index=False,
        convert_dates={"seen": "td"},
        value_labels={"age": {int(frame["age"][0]): "a top code"}},
    )
    assert_read_back(tmp_path / "table.dta", frame)


def test_every_float_comes_back_to_the_last_digit(tmp_path):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=5000) * 10.0 ** rng.integers(-30, 30, 5000)})
    frame["y"] = rng.random(5000)
    frame.to_csv(tmp_path / "table.csv", index=False)
    assert_read_back(tmp_path / "table.csv", frame)


def test_a_data_set_gives_its_table_back():
    frame = table(random.Random(1)).assign(tiny=1e-7, large=1e22, endless=np.inf, whole=3.0)
    stored = DataSet.from_frame(frame)
    pd.testing.assert_frame_equal(stored.frame(), frame, check_exact=True)
