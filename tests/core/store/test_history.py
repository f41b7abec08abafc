import io
import json
import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sojourn
from core.store import kit
from sojourn.api import history


def differences(ask, *arguments):
    result = ask("runs", "diff", *arguments, "--format", "json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_show_lists_components_with_packages_and_versions(ask):
    ask("run", "decay.toml", "--label", "first")
    lines = [line.split() for line in ask("runs", "show", "last").stdout.splitlines()]
    assert ["mortality.all", "hazard", "sojourn", sojourn.__version__] in lines
    assert ["Label:", "first"] in lines
    assert json.loads(ask("runs", "list", "--format", "json").stdout)[0]["label"] == "first"


@pytest.mark.parametrize("reference", ["7", "first", "99999999999999999999", "²"])
def test_a_run_that_is_not_there(file, invoke, reference):
    result = invoke("runs", "show", reference, "--db", file)
    assert result.exit_code == 2
    assert "run" in result.stderr


def test_diff_names_the_input_and_the_results_that_it_moved(ask):
    ask("run", "decay.toml")
    ask("run", "decay.toml", "--set", "price=150", "--seed", "5")
    rows = differences(ask, 1, 2)
    inputs = {(r["part"], r["name"]): (r["first"], r["second"]) for r in rows}
    assert inputs["parameter", "price"] == (100, 150)
    assert inputs["setting", "seed"] == (1, 5)
    assert ("model", "parameters.price.value") not in inputs
    results = [row for row in rows if row["part"] == "result"]
    assert all(row["name"].startswith("cost") for row in results)
    assert [row["change"] for row in results] == pytest.approx([50 * math.exp(-0.1)] * len(results))
    assert differences(ask, 1, 2, "--measure", "life_years") == []
    table = ask("runs", "diff", 1, 2).stdout
    assert "price" in table and "45.24187" in table and "life_years" not in table
    assert "did you mean 'cost'" in ask("runs", "diff", 1, 2, "--measure", "cots").stderr


def test_diff_sees_options_distributions_tables_and_rows_that_one_run_lacks(file, invoke, write):
    text = kit.MODEL.replace("value = 100,", 'table = "p.csv", by = ["sex"],')
    write(text, "decay.toml")
    for price, se, settings in [(1, "0.02", []), (2, "0.03", ["--set", "time.years=2"])]:
        write(f"sex,value\nfemale,1\nmale,{price}\n", "p.csv")
        write(text.replace("0.02", se), "decay.toml")
        assert invoke("run", "decay.toml", "--db", file, *settings).exit_code == 0
    rows = differences(lambda *a: invoke("--db", file, *a), 1, 2)
    found = {(row["part"], row["name"], row["cell"]) for row in rows}
    assert found >= {
        ("model", "parameters.h.se", None),
        ("model", "time.years", None),
        ("table", "p.csv", None),
        ("parameter", "price", "sex=male"),
    }
    assert ("parameter", "price", "sex=female") not in found
    assert any(row["part"] == "result" and row["first"] is None for row in rows)
    assert invoke("runs", "diff", 1, 2, "--db", file).exit_code == 0


def test_diff_of_equal_runs_and_of_one_without_results(place, ask):
    for _ in range(2):
        ask("run", "decay.toml", "--draws", 10)
    assert differences(ask, 1, 2) == []
    assert (
        ask("runs", "diff", 1, 2).stdout == "The inputs are the same.\nThe results are the same.\n"
    )
    kit.execute(place, "UPDATE runs SET status = 'failed', digest = NULL WHERE id = 2")
    assert "Run 2 has no results" in ask("runs", "diff", 1, 2).stdout
    assert ask("runs", "diff", 1, 2, "--measure", "cost").exit_code == 2


def test_rerun_needs_only_the_database(place, ask, write):
    write(kit.MODEL.replace("value = 100,", 'table = "p.csv", by = ["sex"],'), "decay.toml")
    write("sex,value\nfemale,0.30000000000000004\nmale,7\n", "p.csv")
    ask("run", "decay.toml", "--draws", 30, "--seed", 9, "--set", "time.years=3")
    Path("decay.toml").unlink()
    Path("p.csv").unlink()
    result = ask("runs", "rerun", 1)
    assert result.exit_code == 0, result.stderr
    assert "The digest matches" in result.stdout and "No version changed" in result.stdout
    assert differences(ask, 1, 2) == []
    assert sojourn.open_store(place).run(2).label == "rerun of 1"


def test_rerun_says_when_the_code_and_the_digest_changed(file, invoke, monkeypatch):
    from sojourn_plugins.mortality.hazard import Hazard

    sojourn.run("decay.toml", db=file)
    monkeypatch.setattr(Hazard, "hazard", lambda self, context: 2 * context.value(self.rate))
    monkeypatch.setattr("platform.python_version", lambda: "4.0.0")
    result = invoke("runs", "rerun", "last", "--db", file)
    assert result.exit_code == 1
    assert "The digest differs. See: sojourn runs diff 1 2" in result.stdout
    assert "Versions changed: python from 3." in result.stdout and "to 4.0.0" in result.stdout


def test_rerun_with_a_component_that_has_no_package(file):
    Path("go").touch()
    kit.paused_run(file)
    with pytest.raises(sojourn.InputError, match="unknown analyses component 'pause'"):
        history.rerun(1, db=file)
    assert history.rerun(1, db=file, components=[kit.Pause]).matches is True


def test_export_has_every_result_and_draw_exactly(place, ask):
    run = sojourn.run("decay.toml", db=place, draws=7)
    [(count,)] = kit.execute(place, "SELECT count(*) FROM run_results")
    drawn = run.draws_of("cost")

    frame = pd.read_csv(io.StringIO(ask("runs", "export", 1).stdout), converters={"value": float})
    assert frame["draw"].isna().sum() == count
    costs = frame[(frame["measure"] == "cost") & frame["draw"].notna()]
    columns = ["sex", "region", "draw", "value"]
    assert costs[columns].to_numpy().tolist() == drawn[columns].to_numpy().tolist()

    assert ask("runs", "export", 1, "-o", "out.json").exit_code == 0
    rows = json.loads(Path("out.json").read_text())
    costs = [row for row in rows if row["measure"] == "cost"]
    assert len(rows) == count
    assert [each for row in costs for each in row["draws"]] == list(drawn["value"])
    assert costs[0]["mean"] == pytest.approx(np.mean(costs[0]["draws"]), rel=1e-14)

    lines = ask("runs", "export", 1, "--measure", "cost", "--no-draws").stdout.splitlines()
    assert len(lines) == 1 + len(costs)


def test_export_keeps_text_as_text_and_replaces_nothing(file, invoke, write):
    write(kit.MODEL.replace('"north"', '"=1+1"').replace("region", "draw"), "decay.toml")
    sojourn.run("decay.toml", db=file)

    def export(*arguments):
        return invoke("runs", "export", 1, "--db", file, *arguments)

    assert set(pd.read_csv(io.StringIO(export().stdout))["dims.draw"]) == {"'=1+1", "all"}
    precious = write("mine", "out.csv")
    assert "add --force" in export("-o", precious).stderr
    assert precious.read_text() == "mine"
    assert export("-o", precious, "--force").exit_code == 0
    assert "the database itself" in export("-o", file, "--format", "csv", "--force").stderr
    assert export("-o", "missing/out.csv").exit_code == export("-o", "out.xlsx").exit_code == 2


def test_delete_removes_all_of_a_run_and_never_reuses_its_id(place, ask):
    ask("run", "decay.toml", "--draws", 5)
    before = kit.contents(place)
    ask("run", "decay.toml", "--draws", 5)
    assert ask("runs", "delete", 2, input="n\n").exit_code == 1
    refused = ask("runs", "delete", 2, input="")
    assert refused.exit_code == 2 and "--yes" in refused.stderr
    assert ask("runs", "delete", 2, 99, "--yes").exit_code == 2
    assert kit.statuses(place) == ["succeeded"] * 2
    assert ask("runs", "delete", "last", "--yes").stdout == "Deleted run 2.\n"
    assert kit.contents(place) == before
    assert sojourn.run("decay.toml", db=place).id == 3


@pytest.mark.system
@pytest.mark.parametrize(("answer", "left"), [("n", 1), ("", 1), ("y", 0)])
def test_delete_asks_on_a_terminal(file, answer, left):
    sojourn.run("decay.toml", db=file)
    keyboard, terminal = os.openpty()
    os.write(keyboard, f"{answer}\n".encode())
    _, asked = kit.command("runs", "delete", 1, "--db", file, stdin=terminal).communicate()
    os.close(keyboard)
    os.close(terminal)
    assert "Delete run 1 for good?" in asked
    assert len(kit.execute(file, "SELECT * FROM run_history")) == left
