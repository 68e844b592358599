"""The laws of the times and of their windows, with nothing assumed of either."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import numpy.typing as npt
import pandas as pd

from ...data.frames import Table
from ...data.near_ties import TIE_TOLERANCE
from ...data.outcomes import DoublyTruncated, doubly_truncated
from ...data.padding import pad, padded_size
from ...data.sample import Weights
from ...errors import keeping_warnings
from ...results.curves import read_times
from ...turns import in_turn
from .bounds import Places, read_truncated
from .fit import TruncatedFit
from .law_fitting import fit_nonparametric
from .model import DoublyTruncatedCox

_MOST_TIMES = 100


@dataclass(frozen=True, eq=False, repr=False)
class EfronPetrosian:
    """Both laws are those of the whole population, seen or not, within the range that the sample covers."""

    # The chance that a subject is in the sample.
    probability: float
    # Of the times, given their windows.
    loglik: float
    _lifetime: pd.DataFrame
    _truncation: pd.DataFrame
    _selection: pd.Series
    # Each row's `Places` and weight.
    _places: pd.DataFrame

    @property
    def lifetime(self) -> pd.DataFrame:
        """A row for each distinct ``time``, with its ``mass``, ``cdf``, ``survival`` and ``selection``."""
        return self._lifetime.copy()

    @property
    def truncation(self) -> pd.DataFrame:
        """A row for each distinct window, with its ``lower``, ``upper`` and ``mass``."""
        return self._truncation.copy()

    @property
    def selection(self) -> pd.Series:
        """For each row used, the chance that a window holds its time."""
        return self._selection.copy()

    def survival_interval(
        self,
        times: npt.ArrayLike | None = None,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The curve as ``survival``, with ``lower`` and ``upper``: by default at up to 100 of its times.

        With ``simultaneous`` the band holds at all of those times at once, by ``n`` random draws.
        """
        own = self._lifetime["time"].to_numpy()
        if times is None:
            times = np.unique(np.quantile(own, np.linspace(0, 1, _MOST_TIMES), method="nearest"))
        asked = read_times(times, signed=True)
        places = np.searchsorted(own - TIE_TOLERANCE * np.abs(own), asked, "right")
        band = self._regression.predict_survival_interval(
            pd.DataFrame(index=[0]), places, level, simultaneous=simultaneous, n=n, seed=seed
        )
        return pd.DataFrame(np.vstack(band).T, asked, ["survival", "lower", "upper"])

    @cached_property
    def _regression(self) -> TruncatedFit:
        """Without covariates, the weighted fit is this curve."""
        model, outcome = (
            DoublyTruncatedCox("1", "ipw", ties="grouped"),
            doubly_truncated("own", lower="first", upper="last"),
        )
        # Its warnings have been given.
        with keeping_warnings():
            return model.fit(self._places, outcome, weights="weight")

    def __repr__(self) -> str:
        return (
            f"Efron-Petrosian NPMLE from {len(self._selection):,} rows, on {len(self._lifetime):,} times. "
            f"A subject is seen with chance {self.probability:.3g};\n"
            f"by its time, that runs from {self._selection.min():.3g} to {self._selection.max():.3g}."
        )


@in_turn
def efron_petrosian(
    frame: Table, outcome: DoublyTruncated, *, weights: Weights = None, missing: str = "drop"
) -> EfronPetrosian:
    """The nonparametric maximum likelihood estimate of Efron and Petrosian (1999).

    A time's mass is its rows' weight over the chance that a window holds it. A window's mass is its rows'
    weight over the chance that a time falls within it.

    Parameters
    ----------
    frame, weights, missing
        As in a model's ``fit``.
    outcome
        Made by `doubly_truncated`.

    Raises
    ------
    DataError
        If the estimate does not exist. The message names the rows that break it.
    """
    sample = read_truncated(frame, outcome, weights, missing)
    assert sample.response.window is not None
    weight, places = sample.frequency, Places.of(sample)
    order = np.argsort(places.own, kind="stable")
    law = fit_nonparametric(sample, outcome, order, pad(weight[order], padded_size(len(order))), advice=".")
    selection = np.asarray(law.estimate.selection)[np.argsort(order)]

    counts, population = np.bincount(places.own, weight), np.bincount(places.own, weight / selection)
    mass = population / population.sum()
    below, above = np.cumsum(mass), np.append(np.cumsum(mass[:0:-1])[::-1], 0.0)
    lifetime = {"time": places.times, "mass": mass, "cdf": np.minimum(below, 1.0), "survival": above}

    inside = below[places.last] - np.append(0.0, below)[places.first]
    lower, upper = sample.response.window
    windows = pd.DataFrame(
        {"lower": lower, "upper": upper, "mass": weight / inside / (weight / inside).sum()}
    )
    return EfronPetrosian(
        float(counts.sum() / population.sum()),
        float(weight @ np.log(mass[places.own] / inside)),
        pd.DataFrame(lifetime | {"selection": counts / population}),
        windows.groupby(["lower", "upper"]).sum().reset_index(),
        pd.Series(selection, sample.frame.index, name="selection"),
        (pd.DataFrame(np.transpose(places[1:]), columns=places._fields[1:]) + 1).assign(weight=weight),
    )
