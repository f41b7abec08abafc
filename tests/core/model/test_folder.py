"""Files outside a model's folder are named, or with --confined refused."""

import pytest

import sojourn
from helpers import model, value
from sojourn import InputError

TABLE = "site,weight\nsecret,1\n"
PLAIN = model("a", 2, 'costs.care = { use = "per-state", values = 5 }')


def with_table(name):
    return f"{PLAIN}\nstrata.table = {str(name)!r}"


def link(name, target):
    def make(folder):
        try:
            (folder / "shared" / name).symlink_to(folder / target)
        except OSError:
            pytest.skip("this user cannot make links")

    return make


# The model, what else it needs, and the outside file.
WAYS = {
    "dots": (with_table("../private/patients.csv"), None, "patients.csv"),
    "backslashes": (with_table("..\\private\\patients.csv"), None, "patients.csv"),
    "absolute": (with_table("ROOT/private/patients.csv"), None, "patients.csv"),
    "a folder of like name": (with_table("../shared2/patients.csv"), None, "patients.csv"),
    "linked file": (with_table("own.csv"), link("own.csv", "private/patients.csv"), "patients.csv"),
    "linked folder": (with_table("data/patients.csv"), link("data", "private"), "patients.csv"),
    "extends": ('extends = "../private/base.toml"', None, "base.toml"),
    "linked parent": ('extends = "own.toml"', link("own.toml", "private/base.toml"), "base.toml"),
    "like": (model("a", 2, 'costs.c.like = "../private/base.toml:costs.care"'), None, "base.toml"),
    "a parent's table": ('extends = "parts/parent.toml"', None, "patients.csv"),
    "a lender's table": (
        model("a", 2, 'costs.c.like = "parts/parent.toml:costs.care"'),
        None,
        "patients.csv",
    ),
    "a strategy's table": (
        PLAIN + '\nstrategies.b."strata.table" = "../private/patients.csv"',
        None,
        "patients.csv",
    ),
}


@pytest.fixture
def shared(write, tmp_path):
    """shared(way) saves someone else's model."""
    write(TABLE, "private/patients.csv")
    write(TABLE, "shared2/patients.csv")
    write(PLAIN, "private/base.toml")
    write(with_table("../../private/patients.csv"), "shared/parts/parent.toml")

    def save(way):
        text, needs, _ = WAYS[way]
        if needs:
            needs(tmp_path)
        return write(text.replace("ROOT", tmp_path.as_posix()), "shared/model.toml")

    return save


def named(text):
    return [line for line in text.splitlines() if "outside the model's folder" in line]


@pytest.mark.parametrize("way", WAYS)
def test_it_works_and_is_named_once(cli, shared, way):
    path = shared(way)
    for command in (["models", "check"], ["run"]):
        result = cli(*command, path)
        assert result.exit_code == 0, result.stderr
        (line,) = named(result.stderr)
        assert WAYS[way][2] in line
    assert line.removeprefix("Note: ") in sojourn.open_store().run("last").notes


@pytest.mark.parametrize("way", WAYS)
def test_confined_refuses_it_unread(db, shared, tmp_path, way):
    path = shared(way)
    for file in tmp_path.glob(f"*/{WAYS[way][2]}"):
        file.write_bytes(b"\x01\x02" * 50)  # reading it would give another error
    with pytest.raises(InputError, match=f"{WAYS[way][2]}.* lies outside the model's folder"):
        sojourn.run(path, confined=True)


@pytest.mark.parametrize(
    "command", ["run", "validate", "calibrate", "models check", "models show", "models add"]
)
def test_every_command_that_loads_a_model_is_confined(cli, shared, command):
    words = [*command.split(), shared("dots")]
    for result in (cli(*words, "--confined"), cli("--confined", *words)):
        assert result.exit_code == 2
        assert "leave out --confined" in result.stderr
    assert "leave out --confined" not in cli(*words).stderr


@pytest.mark.parametrize("function", [sojourn.validate, sojourn.calibrate])
def test_so_is_every_function(db, shared, function):
    with pytest.raises(InputError, match="outside the model's folder"):
        function(shared("extends"), confined=True)


def test_a_table_from_set_counts_too(cli, shared, write):
    words = "run", write(PLAIN, "shared/model.toml"), "--set", "strata.table=private/patients.csv"
    assert len(named(cli(*words).stderr)) == 1
    assert cli(*words, "--confined").exit_code == 2


def test_the_report_and_a_rerun_name_it(db, shared, tmp_path):
    sojourn.run(shared("dots"))
    again = sojourn.rerun().run
    sojourn.write_report(again, tmp_path / "report.html")
    assert "../private/patients.csv" in again.notes[0]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "lies outside the model" in page


def test_it_is_named_even_if_the_run_then_fails(cli, shared):
    result = cli("run", shared("dots"), "--set", "costs.care.values=nonsense")
    assert result.exit_code == 2
    assert named(result.stderr)


def test_what_stays_inside_is_not_named(db, write, tmp_path):
    write(TABLE, "shared/data/sites.csv")
    write(with_table("../data/sites.csv"), "shared/parts/parent.toml")
    write('extends = "../shared/parts/parent.toml"', "shared/model.toml")
    link("itself", "shared")(tmp_path)
    found = sojourn.run("shared/itself/model.toml", confined=True)
    assert not named("\n".join(found.notes))
    assert value(found, "cost", site="secret") == 10


def test_stored_models_and_examples_are_not_outside(cli, write):
    assert cli("models", "check", write('extends = "denver"'), "--confined").exit_code == 0
    assert cli("plugins", "check", "rates", "--confined").exit_code == 0
