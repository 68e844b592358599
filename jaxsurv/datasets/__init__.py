"""Real data to try the models on. NOTICE, beside this file, has the credit and the licence."""

from importlib.resources import files

import numpy as np
import pandas as pd

__all__ = ["ammonium"]


def ammonium() -> pd.DataFrame:
    """Ammonium in 102 weekly samples of precipitation at Olympic National Park, 2009 to 2011.

    Collected by the National Atmospheric Deposition Program (NADP/NTN, Hoh Ranger Station, site WA14).

    Returns
    -------
    pandas.DataFrame
        ``start``, the sample's first day; ``ammonium``, in mg/L as reported, with cells such as
        ``<0.006``; and ``season``, which is ``summer`` from April to September and otherwise ``winter``.
    """
    with (files(__name__) / "ammonium.csv").open("rb") as source:
        weeks = pd.read_csv(source, parse_dates=["start"])
    return weeks.assign(season=np.where(weeks["start"].dt.month.between(4, 9), "summer", "winter"))
