from sojourn.report.headlines import displays


def test_rows_and_columns_are_ordered_and_named(run, sickness):
    lines = [
        sickness.replace('= "onset"', '= "onset * k"'),
        "strata = { k = [1, 2], weight = 1 }",
        "strategies = { base = {}, free = { price = 0 } }",
        "[[headlines]]",
        'measure = "cost"\nrows = ["...", "strategy"]\nwhere = { k = [1, 2] }',
        "[[headlines]]",
        'measure = "years"\ncolumns = ["k"]\nwhere = { strategy = "base", state = "sick" }',
    ]
    costs, years = displays(run("\n".join(lines)), in_words=True)
    assert costs.header == ["K", "Strategy", "Cost (USD)"]
    assert costs.rows == [
        ["1", "base", "218"],
        ["1", "free", "18"],
        ["2", "base", "416"],
        ["2", "free", "16"],
    ]
    assert years.header == ["Strategy", "k 1", "k 2", "all"]
    assert years.rows == [["base", "0.20000", "0.40000", "0.30000"]]
    assert years.remarks == ("Unit: years. All rows are for state sick.",)


def test_the_totals_stand_in_for_headlines_that_match_nothing(run, sickness):
    (totals,) = displays(run(sickness + '\nheadlines = [{ measure = "years", where.age = 65 }]'))
    assert dict(zip(totals.header, totals.rows[0], strict=True))["cost, USD"] == "218"
