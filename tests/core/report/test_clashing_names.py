"""A dimension keeps its labels where a table has another use for its name."""

import io
import json

import pandas as pd
import pytest

import sojourn
from helpers import model

LABELS = {"north", "south", "all"}


def stratified(name):
    return model(
        "a",
        1,
        f'strata.{name} = ["north", "south"]',
        'headlines = [{ measure = "life_years" }]',
    )


@pytest.mark.parametrize("name", ["run_id", "model", "unit", "draw"])
def test_a_stratum_survives_in_every_output(name, cli, write):
    def labels(frame):
        return set(frame[f"dims.{name}" if f"dims.{name}" in frame else name])

    printed = cli("run", write(stratified(name)), "--draws", 2, "--format", "csv").stdout
    frame = pd.read_csv(io.StringIO(printed))
    assert labels(frame) == LABELS and set(frame["run_id"]) == {1}
    assert "north" in cli("runs", "show", 1).stdout
    for line in ("runs show 1", "runs show 1 --measure life_years", "runs export 1"):
        as_csv, as_json = (cli(*line.split(), "--format", f).stdout for f in ("csv", "json"))
        assert labels(pd.read_csv(io.StringIO(as_csv))) == LABELS
        assert labels(pd.DataFrame(json.loads(as_json))) == LABELS
    done = sojourn.open_store().run(1)
    drawn = done.draws_of("life_years")
    assert labels(drawn) == LABELS and set(drawn["draw"]) == {1, 2}
    sojourn.write_report(done, "r.xlsx")
    sheet = pd.read_excel("r.xlsx", "Headlines")
    assert labels(sheet) == LABELS and set(sheet["unit"]) == {"years"}


@pytest.mark.parametrize("name", ["measure", "value"])
def test_a_label_survives(name, cli, write):
    done = cli("run", write(model("a", 1, f'engine.labels.{name} = "own"')), "--format", "json")
    (row,) = json.loads(done.stdout)
    assert (row[f"dims.{name}"], row["measure"], row["value"]) == ("own", "life_years", 1)


def test_a_product_runs_with_a_stratum_called_factor(run):
    states = {"use": "product", "factors": {"h": ["a", "b"], "t": ["on", "off"]}, "start": "a_on"}
    table = run(stratified("factor"), {"states": states}).table("years_by_factor")
    assert set(table["factor"]) == LABELS and set(table["dims.factor"]) == {"h", "t"}


def test_a_name_that_the_engine_needs_is_bad_input(cli, write):
    text = stratified("component") + '\ncosts.c = { use = "per-state", values = 1 }'
    done = cli("run", write(text))
    assert done.exit_code == 2 and "rename the column" in done.stderr
