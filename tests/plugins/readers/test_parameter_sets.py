import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest
from openpyxl import load_workbook

import sojourn
from helpers import ROOT, model
from sojourn.model.parameters.sets import ParameterSet
from sojourn.store import catalogue
from sojourn.tables import DataSet, read_table

PAPER = {"origin": "published", "source": "=A paper; Müller, 2020"}
PARAMETERS = {
    "onset": {"value": 0.1 + 0.2, "dist": "gamma", "se": 0.027, "unit": "per year", **PAPER},
    "ratio": {"value": 3, "dist": "lognormal", "ci": [2.5, 3.6], **PAPER},
    "utility": {"dist": "beta", "alpha": 3, "beta": 1, **PAPER},
    "fall": "-onset * 2",
    "cost": {"by": "state", "value": {"well": 10, "sick": 2500}, **PAPER},
    "slope": {
        "by": "term",
        "value": {"age": 0.5, "male": -1},
        "dist": "multivariate-normal",
        "covariance": {"table": "covariance"},
        "origin": "fitted",
    },
}


def stored(db, name):
    with sojourn.open_store(db) as store, store._database.reading() as connection:
        return catalogue.get_parameter_set(connection, name)


@pytest.fixture
def study(db, write):
    table = DataSet.from_frame(read_table(write("a,b\n0.04,0.01\n0.01,0.09", "c.csv")), "fitted")
    sections = {"mortality.all": {"use": "hazard", "rate": "onset"}}
    given = ParameterSet("study", PARAMETERS, sections, {"covariance": table}, {"n": 9}, table)
    with sojourn.open_store(db) as store, store._database.writing() as connection:
        catalogue.put_parameter_set(connection, given, catalogue.USER)
    return stored(db, "study")


@pytest.fixture
def edit(cli, study):
    """edit({name: fields or None}) exports `study`, edits those rows and imports the file."""

    def edited(changes, *flags, delimiter=","):
        rows = {}
        for row in csv.DictReader(cli("params", "export", "study").stdout.splitlines()):
            rows[row["name"]], columns = row, list(row)
        for row in rows.values() if delimiter == ";" else ():  # as a German spreadsheet saves it
            row |= {key: row[key].replace(".", ",") for key in ("value", "se", "lower", "upper")}
        for name, fields in changes.items():
            old = rows.pop(name, {"name": name})
            rows |= {name: old | fields} if fields else {}
        with Path("edited.csv").open("w", newline="", encoding="cp1252") as file:
            writer = csv.DictWriter(file, columns, delimiter=delimiter)
            writer.writeheader()
            writer.writerows(rows.values())
        return cli("params", "import", "edited.csv", *flags)

    return edited


def differences(cli, first="study@1", second="study"):
    rows = json.loads(cli("params", "diff", first, second, "--format", "json").stdout)
    return {(row["name"], row["field"]): row["second"] for row in rows}


@pytest.mark.parametrize("file", ["set.csv", "set.xlsx"])
def test_a_round_trip_loses_nothing(cli, db, study, seeded, file):
    assert cli("params", "export", "study", "-o", file).exit_code == 0
    assert "version 1" in cli("params", "import", file).stdout
    Path("other.db").write_bytes(seeded.read_bytes())
    assert cli("params", "import", file, "--db", "other.db").exit_code == 0
    assert stored("other.db", "study") == replace(study, data=None)


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("seeds/models/*.toml")))
def test_bundled_sets_come_back_whole(cli, db, name):
    cli("params", "export", name, "-o", "set.xlsx")
    assert f"Stored {name}-edited" in cli("params", "import", "set.xlsx").stdout
    expected = replace(stored(db, name), name=f"{name}-edited", parent=f"{name}@1")
    assert stored(db, f"{name}-edited") == expected


def test_a_changed_value_is_no_longer_published(cli, db, study):
    cli("params", "export", "study", "-o", "set.xlsx")
    book = load_workbook("set.xlsx")
    assert {cell.data_type for row in book.active for cell in row} == {"s", "n"}  # no formulas
    for row in book.active:
        row[1].value = {"onset": 0.2, "cost[sick]": 3000}.get(row[0].value, row[1].value)
    book.save("set.xlsx")
    assert "version 2" in cli("params", "import", "set.xlsx").stdout
    assert differences(cli) == {
        ("onset", "value"): 0.2,
        ("onset", "origin"): "user",
        ("onset", "source"): "changed in set.xlsx (was 0.30000000000000004)",
        ("cost[sick]", "value"): 3000,
        ("cost[sick]", "origin"): "user",
        ("cost[sick]", "source"): "changed in set.xlsx (was 2500)",
    }
    new = stored(db, "study")
    assert (new.parent, new.sections, new.data) == ("study@1", study.sections, study.data)


def test_edits_of_every_kind(cli, db, edit):
    changes = {
        "onset": {"value": "0,3"},  # as a spreadsheet rounds it
        "ratio": {"upper": "3,7", "source": "My review"},
        "utility": {"alpha": "9"},
        "fall": None,
        "cost[well]": None,
        "cost[dying]": {"value": "1.234,5"},
        "slope[age]": {"value": "60%"},
        "extra": {"value": "ratio / 2", "origin": "Assumed"},
    }
    result = edit(changes, delimiter=";")
    assert result.exit_code == 0, result.stderr
    found = differences(cli)
    assert {key: new for key, new in found.items() if key[1] not in ("origin", "source")} == {
        ("ratio", "upper"): 3.7,
        ("utility", "value"): 0.9,
        ("utility", "alpha"): 9,
        ("fall", "value"): None,
        ("cost[well]", "value"): None,
        ("cost[dying]", "value"): 1234.5,
        ("slope[age]", "value"): 0.6,
        ("extra", "value"): "ratio / 2",
    }
    assert (found["ratio", "origin"], found["ratio", "source"]) == ("user", "My review")
    slope = stored(db, "study").parameters["slope"]
    assert [row["term"] for row in slope["rows"]] == ["age", "male"]  # the covariance's order


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"onset": {"value": "-1"}}, "above 0"),
        ({"onset": {"value": "0.2 or so"}}, "onset"),
        ({"onset": {"value": ""}}, "missing"),
        ({"ratio": {"lower": ""}}, "both lower and upper"),
        ({"slope[age]": {"se": "0.1"}}, "would do nothing"),
        ({"slope[age]": None}, "covariance"),
        ({"cost": {"value": "1"}}, "both as one number and as a table"),
        ({"(keep this row)": None}, "--parent"),
        ({"(keep this row)": {"definition": "part1of1:AAAA"}}, "damaged"),
    ],
)
def test_a_bad_sheet_stores_nothing(db, edit, changes, message):
    result = edit(changes)
    assert result.exit_code == 2 and message in result.stderr
    assert stored(db, "study").version == 1


def test_a_sheet_written_by_hand_amends_its_parent(cli, study, write):
    path = write("Parameter;Value\nonset;0,25\n", "mine.csv")
    assert cli("params", "import", path, "--parent", "study").exit_code == 0
    assert differences(cli, "study", "mine").keys() == {
        ("onset", field) for field in ("value", "origin", "source")
    }


def test_a_derived_set_runs_as_its_settings_do(cli, db):
    setting = "child_odds[normal,overweight,male]"
    assert cli("params", "derive", "denver", "mine", "--set", f"{setting}=1.5").exit_code == 0
    derived = sojourn.run("denver", params="mine", db=db).table("years")
    direct = sojourn.run("denver", overrides={setting: 1.5}, db=db).table("years")
    assert derived["value"].tolist() == direct["value"].tolist()
    assert differences(cli, "denver", "mine")[setting, "origin"] == "user"
    assert stored(db, "mine").parent == "denver@1"
    assert cli("params", "derive", "denver", "bad", "--set", "engine.use=cohort").exit_code == 2


ONE_WAY = model(
    "alive",
    1,
    'engine.use = "cohort"',
    """
    [parameters]
    Rate = 1
    price = 1
    [outcomes.cost]
    [costs.care]
    use = "per-state"
    values = { alive = "Rate * price" }
    [analyses.tornado]
    use = "one-way"
    measure = "cost"
    """,
)


@pytest.mark.parametrize(
    "text",
    [
        "name,value,low,high\nRate,2,1,5\nprice,100,90,120",
        "Parameter;Base case;Min;Max\nRate;2;1;5\nprice;100;90;120,0",
        "name,value,lower,upper\nRate,2,1,5\nprice,100,90,120",
        "name,value,low,high,dist,se\nRate,2,1,5,gamma,0.1\nprice,100,90,120,,",
        ",Rate,price\nvalue,2,100\nlow,1,90\nhigh,5,120",
        "Inputs, 2024\n\nParameter,Rate,price\nMean,2,100\nMin,1,90\nMax,5,120\nSource,A trial,",
    ],
)
def test_ranges_need_no_distribution_and_one_way_analysis_uses_them(cli, db, write, text):
    done = cli("params", "import", write(text, "mine.csv"))
    assert done.exit_code == 0 and "ranges are for one-way analysis" in done.stderr
    costs = sojourn.run(write(ONE_WAY), params="mine", db=db).table("cost_one_way")
    found = {(row.parameter, row.bound): row.value for row in costs.itertuples()}
    ends = [found[name, bound] for name in ("Rate", "price") for bound in ("low", "base", "high")]
    assert ends == pytest.approx([100, 200, 500, 180, 200, 240])


def test_a_table_s_ranges_come_back_from_a_sheet(cli, db, write):
    text = "name,value,lower,upper,by\ncost[well],10,8,12,state\ncost[sick],50,,,state"
    cli("params", "import", write(text, "mine.csv"))
    rows = list(csv.DictReader(cli("params", "export", "mine").stdout.splitlines()))
    assert [(row["low"], row["high"]) for row in rows[:2]] == [("8.0", "12.0"), ("", "")]


@pytest.mark.parametrize("text", ["Rate,price\n2,100", "Inputs\nRate;price\n2,0;100"])
def test_a_column_for_each_parameter(cli, db, write, text):
    assert "each column" in cli("params", "import", write(text, "mine.csv")).stderr
    values = {name: each["value"] for name, each in stored(db, "mine").parameters.items()}
    assert values == {"Rate": 2, "price": 100}


@pytest.mark.parametrize(("total", "kept"), [("Total", ["Total"]), ("Grand total", [])])
def test_a_row_of_totals_is_named(cli, db, write, total, kept):
    done = cli("params", "import", write(f"name,value\na,1\nb,2\n{total},3", "mine.csv"))
    assert f"row 4, '{total}', looks like a sum" in done.stderr
    assert list(stored(db, "mine").parameters) == ["a", "b", *kept]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,value,low,high\na,2,1,", "both low and high"),
        ("name,value,low,high\na,2,3,5", "must rise and hold the value"),
        ("name,value,se\na,2,1", "no distribution"),
        ("Item,Amount\nonset,0.1", "give name and value"),
        ("a,b\n1,2\n3,4", "belongs under [draws]"),
        (",a,b\nvalue,1,1-2", "column taken as a row: row 3, column value: '1-2'"),
    ],
)
def test_sheets_written_by_hand_that_cannot_be_read(cli, write, text, message):
    done = cli("params", "import", write(text, "mine.csv"))
    assert done.exit_code == 2 and message in done.stderr
