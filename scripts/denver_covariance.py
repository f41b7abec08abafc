"""Rebuilds seeds/tables/denver-covariance.csv, which the paper does not print.

A logit's covariance is the inverse of its information, Σ p(1 − p) x x′ over the person-months
(for two exits, Σ (diag p − p p′) ⊗ x x′). The person-months' mix comes from Table 1, with sex and
race independent and age normal. The correlations of that inverse are then scaled to the standard
errors that Table 2's intervals imply. Run it as: python scripts/denver_covariance.py
"""

import itertools
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, stats

SEEDS = Path(__file__).resolve().parents[1] / "seeds"
KEYS = ["from", "to", "term"]


def covariance() -> pd.DataFrame:
    model = tomllib.loads((SEEDS / "models/denver.toml").read_text(encoding="utf-8"))
    table = pd.read_csv(SEEDS / "tables/denver-table-2.csv")
    table.index = pd.Index(table[KEYS].agg(",".join, axis=1), name="cell")
    for cell, change in model["parameters"]["child_odds"]["cells"].items():
        table.loc[cell, "value"] = change["value"]
    mixes = pd.read_csv(SEEDS / "tables/denver-table-1.csv", index_col="state")
    first, years = model["time"]["start_age"], model["time"]["years"]
    ages = first + (np.arange(12 * years) + 0.5) / 12
    blocks = []
    for state, rows in table.groupby("from", sort=False):
        inverse = linalg.inv(information(rows, mixes.loc[state], model["strata"], ages))
        implied = np.sqrt(np.diag(inverse))
        printed = np.log(rows["upper"] / rows["lower"].where(rows["lower"] > 0)).to_numpy()
        scale = printed / (2 * stats.norm.ppf(0.975)) / implied
        # A bound printed as 0.00 gives no standard error, so it takes the others' typical scale.
        scale = np.where(np.isnan(scale), np.nanmedian(scale), scale)
        blocks.append(inverse * np.outer(scale, scale))
    whole = linalg.block_diag(*blocks)
    return pd.DataFrame((whole + whole.T) / 2, table.index, table.index.tolist())


def information(
    rows: pd.DataFrame, mix: pd.Series, strata: dict[str, list[str]], ages: NDArray[np.float64]
) -> NDArray[np.float64]:
    terms = rows["term"].unique()
    coefficients = np.log(rows["value"].to_numpy()).reshape(-1, len(terms))
    density = stats.norm.pdf(ages, mix["age_mean"], mix["age_sd"])
    total = np.zeros((len(rows), len(rows)))
    for race, sex in itertools.product(strata["race"], strata["sex"]):
        for age, share in zip(ages, density / density.sum(), strict=True):
            known = {"constant": 1, "root_age": np.sqrt(age), race: 1, sex: 1}
            x = np.array([np.prod([known.get(f, 0) for f in term.split(":")]) for term in terms])
            odds = np.exp(coefficients @ x)
            p = odds / (1 + odds.sum())
            months = mix["person_months"] * share * mix[race] * mix[sex] / 100**2
            total += months * np.kron(np.diag(p) - np.outer(p, p), np.outer(x, x))
    return total


if __name__ == "__main__":
    covariance().to_csv(SEEDS / "tables/denver-covariance.csv", float_format="%.10g")
