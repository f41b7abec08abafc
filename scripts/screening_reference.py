"""Rebuilds seeds/tables/screening-reference.csv: CDC's reference at the ages of screening.

Run it as: python scripts/screening_reference.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

from sojourn_plugins._shared.growth_reference import bmi_at_percentile

TABLES = Path(__file__).resolve().parents[1] / "seeds/tables"
STEP = 2


def reference() -> pd.DataFrame:
    cdc = pd.read_csv(TABLES / "cdc-bmi-lms.csv")
    ages = pd.MultiIndex.from_product([["male", "female"], range(2, 19, STEP)])
    rows = ages.to_frame(index=False, name=["sex", "age"])
    for prefix, age in (("", rows["age"]), ("next_", rows["age"] + STEP)):
        for name, percentile in (("median", 50), ("p95", 95)):
            rows[prefix + name] = bmi_at_percentile(cdc, rows["sex"], age, percentile)
    for column in ("l", "s"):
        for sex, known in cdc.groupby("sex"):
            here = rows["sex"] == sex
            months = rows.loc[here, "age"] * 12
            rows.loc[here, column] = np.interp(months, known["age_months"], known[column])
    return rows


if __name__ == "__main__":
    reference().to_csv(TABLES / "screening-reference.csv", index=False, float_format="%.8g")
