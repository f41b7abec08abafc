"""Rebuilds the two derived tables of the lifetime-cost model.

lifetime-cost-matrices.csv is the thesis's appendix with its faults repaired; each repair is named
in the row that it changes. lifetime-cost-prevalence.csv counts NHANES adults by BMI class and
smoking. Run it as: python scripts/lifetime_cost_tables.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

TABLES = Path(__file__).resolve().parents[1] / "seeds/tables"
ROW = ["race", "sex", "study", "age", "from"]
NUMBERS = ["value", "lower", "upper"]
CLASSES = {"underweight": 0, "normal": 18.5, "overweight": 25, "obese": 30}
AGE_BANDS = [18, 40, 60, 75]


def matrices() -> pd.DataFrame:
    table = pd.read_csv(TABLES / "lifetime-cost-appendix.csv").assign(origin="published", note="")

    def cells(*labels: str | int) -> "pd.Series[bool]":
        return (table[[*ROW, "to"][: len(labels)]] == list(labels)).all(axis=1)

    def record(where: "pd.Series[bool]", repair: str) -> None:
        table.loc[where, "note"] = (table.loc[where, "note"] + " " + repair).str.strip()

    def row_sums() -> "pd.Series[float]":
        return table.groupby(ROW)["value"].transform("sum")

    copied = cells("white", "male", "ARIC", 46) & (table["to"] == "obese")
    table.loc[copied, NUMBERS] = [0, np.nan, np.nan]
    table.loc[copied, "value"] = (1 - row_sums()).round(10).clip(lower=0)
    table.loc[copied, "origin"] = "assumed"
    record(copied, "The print repeats black women's cell; this is the row's remainder.")

    for where, fault in [
        (cells("black", "male", "ARIC", 56, "obese", "obese"), "lower bound of 0.28"),
        (cells("white", "female", "ARIC", 65, "normal", "underweight"), "upper bound of 0.08"),
    ]:
        table.loc[where, ["lower", "upper"]] = np.nan
        record(where, f"The interval is left out: its {fault} does not fit the rest of the row.")

    sums = row_sums()
    for total in sums[(sums > 0) & ~np.isclose(sums, 1, rtol=0, atol=1e-12)].round(6).unique():
        record(sums.round(6) == total, f"Divided by the row's sum of {total:g}.")
    table["value"] /= sums.where(sums > 0, 1)

    printed = table[sums > 0]
    for _, empty in table[sums == 0].groupby(ROW):
        own, alike = empty.iloc[0], ["race", "sex", "from"]
        others = printed[(printed[alike] == own[alike]).all(axis=1)]
        apart = (others["age"] + others["last_age"] - own["age"] - own["last_age"]).abs()
        nearest = others[apart == apart.min()]
        table.loc[empty.index, NUMBERS] = nearest[NUMBERS].to_numpy()
        table.loc[empty.index, "origin"] = "assumed"
        lender = "{study} from age {age}".format_map(nearest.iloc[0])
        table.loc[empty.index, "note"] = f"Not observed; this is the row of {lender}."
    return table.drop(columns="last_age")


def prevalence() -> pd.DataFrame:
    people = pd.read_csv(TABLES / "nhanes-2017-2018.csv").dropna(subset="smoking")
    people = people[people["race"].isin(["black", "white"]) & (people["age"] >= AGE_BANDS[0])]
    people["age"] = pd.cut(people["age"], [*AGE_BANDS, np.inf], right=False, labels=AGE_BANDS)
    bounds = [*CLASSES.values(), np.inf]
    people["state"] = pd.cut(people["bmi"], bounds, right=False, labels=list(CLASSES))
    group = ["race", "sex", "age"]
    counts = people.groupby([*group, "smoking", "state"], observed=False).size()
    shares = counts / counts.groupby(group, observed=False).transform("sum")
    return pd.DataFrame({"people": counts, "value": shares}).reset_index()


def texts() -> dict[Path, str]:
    """What each file should hold."""
    return {
        TABLES / f"lifetime-cost-{derive.__name__}.csv": derive().to_csv(
            index=False, float_format="%.12g", lineterminator="\n"
        )
        for derive in (matrices, prevalence)
    }


if __name__ == "__main__":
    for path, text in texts().items():
        path.write_text(text, encoding="utf-8", newline="")
