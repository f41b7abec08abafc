"""A footnote's mark is no digit of an age, a year or a figure. The numbers are invented."""

import pytest
import xlwt
from openpyxl import Workbook
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from sojourn import InputError

TITLE = '"Death rates per 1,000"\n'
MARKS = ["¹", "²,³", "*", " (a)", " [note 2]"]


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("first", ["0", "Under 1 year", ".Under 1 year"])
def test_ages(load, first, mark):
    table = load(f'{TITLE}Age,Men\n"{first}{mark}",6\n"1-9{mark}",1\n"10-84{mark}",20\n')
    assert table[["age", "width"]].to_numpy().tolist() == [[0, 1], [1, 9], [10, 75]]


@pytest.mark.parametrize("mark", [*MARKS, "p", " (projected)"])
def test_years(load, mark):
    table = load(f'{TITLE}Age,2020,"2030{mark}"\n0-64,6,5\n65+,60,50\n')
    assert table.query("year == 2030")["mx"].tolist() == [0.005, 0.05]


def test_a_year_that_is_not_understood_is_named(load, said):
    load(f"{TITLE}Age,2020,2030 high variant\n0-64,6,5\n65+,60,50\n")
    assert "2030 high variant" in said()


def marked(text, mark):
    return CellRichText(text, TextBlock(InlineFont(vertAlign="superscript"), mark))


def test_superscripts_in_a_workbook(load, tmp_path):
    book = Workbook()
    for row in (["Age", marked("Deaths per 10", "5")], [marked("0-64", "1"), 606], ["65+", 5000]):
        book.active.append(row)
    book.save(path := tmp_path / "rates.xlsx")
    table = load(path)
    assert table[["age", "mx"]].to_numpy().tolist() == [[0, 0.00606], [65, 0.05]]
    book.active["B2"] = marked("606", "1")
    book.save(path)
    with pytest.raises(InputError, match="606¹"):
        load(path)


def test_superscripts_in_an_old_workbook(load, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Rates")
    for place, cell in {(0, 0): "Age", (0, 1): "mx", (1, 1): 0.006}.items():
        sheet.write(*place, cell)
    sheet.write_rich_text(1, 0, ["0-64", ("1", xlwt.easyfont("escapement superscript"))])
    book.save(path := tmp_path / "rates.xls")
    assert load(path)["width"].tolist() == [65]


def test_the_scale_of_a_rate_is_not_that_of_the_deaths(load):
    text = "Death rates (x 1000)\nAge,Deaths,Population\n0-64,6,10000\n65+,5,10000\n"
    assert load(text)["mx"].tolist() == [0.0006, 0.0005]


def test_a_label_on_a_groups_first_row_with_the_ages_across(load):
    table = load(f"{TITLE}Sex,Year,0-4,5-64,65+\nMale,2020,1,2,3\n,2030,4,5,6\nFemale,2020,7,8,9\n")
    assert table.query("sex == 'male' and year == 2030")["mx"].tolist() == [0.004, 0.005, 0.006]
