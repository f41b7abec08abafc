import sojourn
from helpers import ROOT

CASE = ROOT / "tests/cases/tornado.toml"


def test_a_parameter_that_changes_the_sign_of_the_gain_ranks_first(db):
    # Even where the other has the wider swing between the ICERs that are defined.
    run = sojourn.run(CASE, overrides={"analyses.t.parameters.lp": [0, 5000]})
    assert run.table("icer_one_way")["parameter"].unique().tolist() == ["hr_t", "lp"]
    (figure,) = (each for title, each in sojourn.figures(run).items() if "Tornado" in title)
    top = figure.axes[0].get_yticklabels()[-1].get_text()
    assert top.startswith("hr_t") and top.endswith("no ICER at the high end")


def test_the_case_as_it_stands(db):
    assert sojourn.run(CASE).table("icer_one_way")["parameter"].iloc[0] == "hr_t"
