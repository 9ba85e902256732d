"""A fitted model's parameters, in the one form that all models share."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from mortlib.data.grid import Array
from mortlib.models.likelihoods import Poisson


@dataclass(frozen=True, eq=False)
class Parameters:
    """The predictor is alpha + beta @ kappa + gamma, and `to_rates` turns it into rates.

    Its rows are ages, except in the compositional model, whose `rows` name the parts.
    `to_rates` gives the rates and the shares by cause, and may overwrite its argument. gamma is
    NaN for cohorts that were not estimated. `used` marks the cells in the fit, and `counts` is
    their likelihood, if there are counts.
    """

    alpha: Array | None
    beta: Array
    kappa: Array
    gamma: Array | None
    to_rates: Callable[[Array], tuple[Array, Array | None]]
    used: Array
    counts: Poisson | None
    n_params: int
    converged: bool = True
    rows: pd.Index | None = None
    explained: Array | None = None

    def rates(self, kappa: Array, gamma: Array | None = None) -> tuple[Array, Array | None]:
        """Rates for indices (..., terms, years) and a cohort effect (..., ages, years)."""
        eta = self.beta @ kappa
        if self.alpha is not None:
            eta += self.alpha[:, None]
        if gamma is not None:
            eta += gamma
        return self.to_rates(eta)
