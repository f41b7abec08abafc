import hashlib
import json

import pandas as pd
import pytest

import sojourn
from sojourn.components import Imported, Reader


def shown(cli, *arguments):
    result = cli("data", *arguments, "--format", "json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_import_show_and_list(cli, write):
    path = write("G;Age;Rate\n2;5-9;20\n2;10+;500\n", "rates.csv")
    flags = ["--column", "sex=G", "--sex", "1=male,2=female", "--per", 1000, "--label", "year=2019"]
    assert cli("data", "import", path, "--name", "mine", *flags).exit_code == 0
    first, last = shown(cli, "show", "mine")
    assert (first["year"], first["sex"], first["age"], first["width"]) == (2019, "female", 5, 5)
    assert first["qx"] == pytest.approx(0.0951626)  # 1 − exp(−0.1)
    assert (last["width"], last["qx"], last["mx"]) == (None, 1, 0.5)
    about = [tuple(row.values()) for row in shown(cli, "show", "mine", "--about")]
    assert ("sha256", hashlib.sha256(path.read_bytes()).hexdigest()) in about
    reading = "yearly death rates, held through each band of ages (from 'rate', per 1,000)"
    assert ("note", f"the values are read as {reading}") in about
    assert [row["rows"] for row in shown(cli, "list") if row["name"] == "mine"] == [2]


def test_bundled_life_tables_show_a_width_too(cli):
    assert shown(cli, "show", "australia-life-tables")[0]["width"] == 1


def test_a_changed_file_is_a_new_version(cli, write):
    for qx, version in ((0.1, 1), (0.1, 1), (0.2, 2)):
        result = cli("data", "import", write(f"age,qx\n0,{qx}", "t.csv"), "--name", "mine")
        assert f"version {version}" in result.stdout
    assert shown(cli, "show", "mine@1")[0]["qx"] == 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("good.csv bad.csv --name mine", "bad.csv: row 2"),
        ("absent.csv --name mine", "cannot be read"),
        ("good.csv --name us-life-tables", "another name"),
        ("good.csv --name a/b", "cannot name"),
        ("good.csv --name mine --reader wondr", "did you mean 'wonder'"),
        ("good.csv --name mine --wide bmi", "no column is named like bmi_1"),
        ("good.csv --name mine --reader mortality --wide bmi", "no option wide"),
        ("good.csv --name mine --wide bmi --per 10", "no option wide"),
        ("good.csv --name mine --join age", "give another"),
        ("good.csv --name mine --sheet A", "unknown sheet"),
        ("good.csv --name mine --column age=agee", "did you mean 'age'"),
        ("good.csv --name mine --set decimal=dot", "'point' or 'comma'"),
    ],
)
def test_a_failed_import_stores_nothing(cli, write, db, arguments, message):
    write("age,qx\n0,0.1", "good.csv")
    write("age,qx\n0,-1", "bad.csv")
    count = "SELECT (SELECT count(*) FROM data_sets) + (SELECT count(*) FROM table_contents) AS n"
    with sojourn.open_store(db) as store:
        before = store.sql(count)["n"][0]
        result = cli("data", "import", *arguments.split())
        assert (result.exit_code, store.sql(count)["n"][0]) == (2, before)
    assert message in result.stderr


def test_a_plugin_may_read_a_format_that_is_no_table(load, tmp_path):
    class Octets(Reader):
        name = "octets"
        scale: float = 1

        @classmethod
        def recognises(cls, file):
            return file.data.startswith(b"\0\1\2")

        def read(self, file, tables):
            return Imported(pd.DataFrame({"value": [self.scale * each for each in file.data]}))

    (tmp_path / "x.bin").write_bytes(bytes(range(5)))
    table = load(tmp_path / "x.bin", components=[Octets], scale=2)
    assert table["value"].tolist() == [0, 2, 4, 6, 8]
    assert load("age,qx\n0,0.1", components=[Octets])["qx"][0] == 0.1
