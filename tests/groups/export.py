"""The made-up export that ships with the package. ``python -m tests.groups.export`` writes it."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxsurv as js

FILE = Path(js.__file__).parent / "datasets/export.csv"
ANALYTES = [
    *("Aluminium", "Antimony", "Arsenic", "Barium", "Boron", "Cadmium", "Chromium", "Cobalt", "Copper"),
    *("Iron", "Lead", "Lithium", "Manganese", "Mercury", "Molybdenum", "Nickel", "Selenium", "Strontium"),
    *("Uranium", "Zinc"),
]


def clean(rows=80):
    """In micrograms per litre. Mercury is never detected, and values downstream are up to twice as large."""
    generator, tables = np.random.default_rng(0), []
    for analyte in ANALYTES:
        unit, site = 10.0 ** generator.integers(-1, 2), np.resize(["upstream", "downstream"], rows)
        date = pd.Timestamp("2019-01-07") + pd.to_timedelta(np.arange(rows) // 2 * 42, "D")
        value = (
            4 * unit * generator.weibull(1.3, rows) * np.where(site == "upstream", 1, generator.uniform(1, 2))
        )
        value = np.array([float(f"{each:.3g}") for each in value]) * (analyte != "Mercury")
        limit = unit * np.where(date.year < 2021, 2, 1)
        columns = {"analyte": analyte, "site": site, "date": date, "result": np.maximum(value, limit)}
        tables.append(pd.DataFrame(columns | {"censored": value < limit, "low": value < 1.5 * limit}))
    return pd.concat(tables, ignore_index=True)


def as_exported(table):
    """From 2023 on, every third analyte is in milligrams per litre."""
    in_mg = table["analyte"].isin(ANALYTES[::3]) & (table["date"].dt.year >= 2023)
    return table[["analyte", "site", "date"]].assign(
        result=(table["result"] / np.where(in_mg, 1000, 1)).map("{:.3g}".format),
        qualifier=np.select([table["censored"], table["low"]], ["U", "J"], ""),
        unit=np.where(in_mg, "mg/L", "ug/L"),
    )


if __name__ == "__main__":
    as_exported(clean()).to_csv(FILE, index=False)
