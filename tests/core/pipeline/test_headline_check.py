import pytest

from helpers import model

MODEL = model(
    "well sick",
    2,
    'strata.group = ["north", "south"]',
    "outcomes.cost = {}",
    'costs.c = { use = "per-state", values.well = 10 }',
)


@pytest.mark.parametrize(
    ("headline", "note"),
    [
        ('measure = "costs"', "unknown measure 'costs'; did you mean 'cost'?"),
        ('measure = "cost", rows = ["sex"]', "rows: unknown dimension 'sex'; choose from: "),
        ('measure = "cost", columns = ["grup"]', "columns: unknown dimension 'grup'; did you mean"),
        ('measure = "cost", where.grup = "north"', "where: unknown dimension 'grup'; did you mean"),
        ('measure = "cost", where.group = ["north", "suoth"]', "where: unknown group 'suoth'; did"),
        ('measure = ["cost", "years"], where.state = "well"', "where: no row of cost has all"),
        ('measure = "years", where.age = 65', "where: unknown age '65'"),
        ('of = "costs.c", digits = 2', "`of` brings its own tables, so digits has no effect"),
    ],
)
def test_what_a_headline_cannot_show_is_named(run, headline, note):
    done = run(f"{MODEL}\nheadlines = [{{ measure = 'life_years' }}, {{ {headline} }}]")
    (said,) = done.notes
    assert done.status == "succeeded" and said.startswith(f"headlines.2: {note}")


def test_an_omitted_measure_is_named(run):
    done = run(f"{MODEL}\nheadlines = [{{ measure = 'years' }}]\nresults.omit = ['years']")
    assert done.notes == ["headlines.1: years is under results.omit"]


def test_a_headline_may_wait_for_an_analysis_that_needs_draws(run):
    lines = [
        MODEL,
        "strategies = { usual = {}, other = {} }",
        'analyses.e = { use = "evpi", effect = "life_years" }',
        'headlines = [{ measure = "evpi" }, { measure = "costs" }]',
    ]
    (note,) = (each for each in run("\n".join(lines)).notes if "needs draws" not in each)
    assert note == "headlines.2: unknown measure 'costs'; did you mean 'cost'?"


def test_a_sound_headline_has_no_note(run):
    headline = """
        [[headlines]]
        measure = ["cost", "years"]
        rows = ["measure", "...", "group"]
        columns = ["state"]
        pooled = true
        where = { age = "start", state = ["", "well"], method = "" }
    """
    assert not run(MODEL + headline).notes
