"""Bad input gives one message, the exit status 2, and no run."""

import pytest

import sojourn

GOOD = """
name = "small"
[parameters]
onset = 0.1
[time]
start_age = 40
years = 10
[states]
use = "named"
live = ["healthy", "sick"]
start = { healthy = 1 }
[transitions.course]
use = "rates"
rates.healthy.sick = "onset"
[mortality.background]
use = "life-table"
table = "us-life-tables"
select = { year = 2015, race = "all", sex = "female" }
[outcomes]
cost = { discount = 0.03 }
[costs.care]
use = "per-state"
outcome = "cost"
values = { sick = 100 }
[engine]
use = "cohort"
"""
SECOND = '[transitions.more]\nuse = "{}"\n{}\n[engine]'
CASES = [
    ("[engine]", "[engin]", "unknown key 'engin'; did you mean 'engine'"),
    ("start_age", "startage", "time.startage: unknown key 'startage'; did you mean 'start_age'"),
    ("rates.healthy", "rate.healthy", "transitions.course.rate: unknown key 'rate'; did you mean"),
    ("discount", "discont", "outcomes.cost.discont: unknown key 'discont'; did you mean"),
    ('"rates"', '"rats"', "transitions.course: unknown transitions component 'rats'; did you mean"),
    ('use = "rates"', "", "transitions.course: add use = one of"),
    ("[transitions.course]", "[transitions]", "give the section a name"),
    ("healthy.sick", "healthy.sik", "unknown live state 'sik'; did you mean 'sick'"),
    ("healthy.sick", "healthy.healthy", "from healthy to healthy is no move"),
    ("{ sick = 100 }", "{ dead = 100 }", "unknown live state 'dead'"),
    ('= "onset"', '= "onest"', "rates.healthy.sick: unknown name 'onest'; did you mean 'onset'"),
    ("onset = 0.1", "onset = -0.1", "hazard from healthy to sick is negative"),
    ("onset = 0.1", "onset = nan", "parameters.onset: nan is not a finite number"),
    ("onset = 0.1", "onset = inf", "parameters.onset: inf is not a finite number"),
    ("onset = 0.1", "onset = true", "parameters.onset: expected a number"),
    ("onset = 0.1", "onset = 2020-01-01", "parameters.onset: expected a number"),
    ("onset = 0.1", 'onset = "log(45 - age)"', "'onset' gives -inf at age 45"),
    ("onset = 0.1", 'onset = "other"\nother = "onset"', "onset → other → onset define each other"),
    ("onset = 0.1", "onset = 0.1\nage = 3", "parameters.age: expressions cannot use this name"),
    ("onset = 0.1", "onset = 0,1", "not valid TOML"),
    ("years = 10", "years = 80", "ends at age 110, but the model needs it at age 110"),
    ("years = 10", "years = -1", "time.years: should be greater than 0"),
    ("years = 10", "", "give exactly one of years, end_age and steps"),
    ("years = 10", 'years = 10\nstep = "1 mnth"', "did you mean 'month'"),
    ("years = 10", "years = 10\nstep = 1e-9", "steps, and the limit is 100,000"),
    ("healthy = 1 }", "healthy = 0.9 }", "start shares sum to 0.9"),
    ("{ healthy = 1 }", "{ healty = 1 }", "did you mean 'healthy'"),
    ('"healthy", "sick"', '"healthy", "sick", "dead"', "'dead' always exists"),
    ("year = 2015", "year = 2030", "no rows with year '2030'"),
    (', sex = "female"', "", "add sex to `select`"),
    ("us-life-tables", "us-lifetables", "did you mean 'us-life-tables'"),
    ("us-life-tables", "deaths.csv", "there is no file"),
    ("discount = 0.03", "discount = 3", "write 3% as 0.03"),
    ('outcome = "cost"', 'outcome = "costs"', "unknown outcome 'costs'; did you mean 'cost'"),
    ('"cohort"', '"cohort"\npeople = 5', "engine.people: unknown key 'people'"),
    ('"cohort"', '"cohort"\ncorrection = "trapezium"', "did you mean 'trapezoid'"),
    ("[engine]", "[strategies.new]\nonest = 1\n[engine]", "strategies.new: unknown parameter"),
    (
        "[engine]",
        SECOND.format("rates", "rates.healthy.sick = 1"),
        "transitions.more (rates): transitions.course (rates) also gives the move",
    ),
    (
        "[engine]",
        SECOND.format("probabilities", "probabilities.sick.healthy = 0.1"),
        "cannot compete for the same people, here and in transitions.course",
    ),
]


@pytest.mark.parametrize(("old", "new", "message"), CASES, ids=[case[2][:40] for case in CASES])
def test_a_faulty_file(cli, write, db, old, new, message):
    assert old in GOOD
    path = write(GOOD.replace(old, new))
    for command in (["run"], ["models", "check"]):
        result = cli(*command, path)
        assert (result.exit_code, result.stdout) == (2, "")
        assert result.stderr.startswith(f"Error: {path}: ") and result.stderr.count("\n") == 1
        assert message in result.stderr
    assert sojourn.open_store(db).sql("SELECT * FROM run_history").empty


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "denvr"], "did you mean 'denver'"),
        (["run", "absent.toml"], "absent.toml: cannot be read"),
        (["run", "denver", "--set", "odds=1"], "unknown parameter 'odds'"),
        (["run", "denver", "--set", "engine.convesion=exact"], "did you mean 'conversion'"),
        (["run", "denver", "--set", "mortality.backgrond.beyond=die"], "did you mean 'background'"),
        (["run", "denver", "--set", "child_odds[a,b,c]=1"], "unknown cell"),
        (["run", "denver", "--set", "nothing"], "KEY=VALUE"),
        (["run", "denver", "--draws", "-5"], "draws is -5"),
        (["run", "denver", "--seed", "-1"], "seed is -1"),
        (["run", "denver", "--params", "absent"], "unknown parameter set 'absent'"),
        (["runs", "list", "postgresql://ann:secret@localhost/db"], "argument (<a URL>)"),
        (["run", "postgresql://ann:secret@localhost/db"], "Error: <a URL>"),
        (["rnu", "denver"], "did you mean 'run'"),
    ],
)
def test_a_faulty_command(cli, arguments, message):
    result = cli(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_only_debug_shows_a_traceback(cli):
    with pytest.raises(sojourn.InputError):
        cli("run", "denvr", "--debug")
