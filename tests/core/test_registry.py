import json

import pytest

import sojourn
from helpers import FLAT, install_plugin, model, value
from sojourn.components import Mortality

USES_FLAT = model("a", 1, 'mortality.m.use = "flat"', 'engine.conversion = "euler"')


@pytest.fixture
def install(tmp_path, monkeypatch):
    def add(name, source=FLAT):
        install_plugin(tmp_path / name, name, source)
        monkeypatch.syspath_prepend(tmp_path / name)

    return add


def test_a_plugins_package_and_version_are_recorded(install, run, db):
    before = sojourn.run("denver").digest
    install("mine")
    result = run(USES_FLAT)
    assert value(result, "life_years") == pytest.approx(0.995)
    recorded = result.components().set_index("section").loc["mortality.m"]
    assert recorded[["package", "version"]].tolist() == ["mine", "1.0"]
    assert sojourn.run("denver").digest == before


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import absent_library", "ModuleNotFoundError"),
        ("raise SystemExit(3)", "SystemExit"),
        (FLAT + "SOJOURN_API = 99", "written for plugin API 99"),
        (FLAT.replace("[Flat]", "1 / 0"), "ZeroDivisionError"),
        (FLAT.replace("[Flat]", "[Flat()]"), "no named mortality class"),
        (FLAT.replace("sojourn_mortality", "sojourn_mortalty"), "unknown hook"),
    ],
)
def test_a_broken_plugin_is_reported_and_skipped(install, cli, source, cause):
    install("broken", source)
    assert cli("--help").exit_code == 0
    for arguments in (["run", "denver"], ["plugins", "list"]):
        result = cli(*arguments)
        assert result.exit_code == 0
        assert "plugin broken 1.0 was skipped" in result.stderr and cause in result.stderr


def test_two_components_with_one_name_name_both_packages(install, cli, write):
    install("first")
    install("second")
    result = cli("run", write(USES_FLAT))
    assert result.exit_code == 2
    assert "named 'flat': one from first and one from second" in result.stderr


def test_a_package_can_ship_models_tables_and_commands(install, cli, write, tmp_path):
    write(
        model("a", 1, 'mortality.m = { use = "life-table", table = "own" }'), "s/models/tiny.toml"
    )
    write("age,qx\n0,0.5\n", "s/tables/own.csv")
    write('origin = "assumed"\nsource = "An example"', "s/tables/own.toml")
    install(
        "extras",
        "import click\nfrom sojourn import hookimpl\n"
        f"@hookimpl\ndef sojourn_seeds(): return [{str(tmp_path / 's')!r}]\n"
        "@hookimpl\ndef sojourn_commands():"
        " return [click.Command('hi', callback=lambda: print(1))]",
    )
    assert json.loads(cli("run", "tiny", "--format", "json").stdout)[0]["value"] == 0.75
    assert cli("hi").stdout == "1\n"


@pytest.mark.parametrize(
    ("hazard", "error", "message"),
    [
        (lambda context: [1.0, 2.0, 3.0], sojourn.RunError, r"shape \(3,\)"),
        (lambda context: float("nan"), sojourn.InputError, "undefined"),
        (lambda context: -1.0, sojourn.InputError, "negative"),
        (lambda context: None, sojourn.SojournError, "hazard of death"),
        (lambda context: 0.1 * context.state_time, sojourn.RunError, "give the class `reads"),
        (lambda context: 1 / 0, sojourn.RunError, "ZeroDivisionError"),
    ],
)
def test_a_wrong_output_stops_the_run_with_the_components_name(run, hazard, error, message):
    members = {"name": "flat", "hazard": lambda self, context: hazard(context)}
    wrong = type("Wrong", (Mortality,), members | {"__module__": __name__})
    with pytest.raises(error, match=rf"mortality\.m \(flat from \(unpackaged\)\): .*{message}"):
        run(USES_FLAT, components=[wrong])
