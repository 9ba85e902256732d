"""Noticing a war or an epidemic in the last years of the data."""

from typing import Any

import numpy as np

from mortlib.data.grid import Array
from mortlib.data.surface import Surface, as_observed

RECENT, HISTORY, FEWEST = 6, 25, 7  # years
PANDEMIC = (2020, 2021, 2022)


def recent_shocks(surface: Surface, used: Array) -> list[int]:
    """`shock_years`, among the years that have `used` cells."""
    kept = np.flatnonzero(used.any(axis=0))[-RECENT - HISTORY :]
    if surface.grid.step > 1 or len(kept) < FEWEST:
        return []
    m, years = surface.m[:, kept], surface.grid.years[kept]
    ages = np.isfinite(m).all(axis=1)
    if surface.exposures is not None:
        standard = surface.exposures[ages, kept[-1]]
    else:  # the life table's survivors stand in for the population
        standard = np.exp(-np.cumsum(m[ages].mean(axis=1) * surface.grid.widths[ages]))
    level = standard @ m[ages]
    if not (level > 0).all():
        return []
    level, start = np.log(level), max(len(years) - RECENT, min(9, len(years) - 3))
    changes = np.diff(level[:start]) / np.diff(years[:start])
    drift = np.median(changes)
    # An older shock must not hide a new one, so the largest changes are cut back.
    most = 4.5 * np.median(np.abs(changes - drift))
    sd = np.clip(changes - drift, -most, most).std(ddof=1)
    # A few changes can be alike by luck, so the spread is never taken below a plausible floor.
    floor = 0.02 if len(changes) < 8 else 0
    if surface.deaths is not None:
        floor = max(floor, np.sqrt(2 / surface.deaths[ages][:, kept].sum(axis=0).mean()))
    sd = max(sd, floor)

    shocks, calm = [], start - 1
    for t in range(start, len(years)):
        gap = years[t] - years[calm]
        excess = level[t] - level[calm] - drift * gap
        needed = 2 if calm < t - 1 or years[t] in PANDEMIC else 4
        if excess > max(needed * sd * np.sqrt(gap), 0.05):
            shocks.append(int(years[t]))
        else:
            calm = t
    return shocks


def shock_years(data: Any) -> list[int]:
    """The years, among the last six, in which mortality is far above its trend.

    These are the years that a fit warns of, ready for its ``exclude_years=``. A shock starts with
    a jump in the age-standardised rate of at least 5% and four standard deviations of the yearly
    changes before it. It lasts while the rate stays two standard deviations above the old trend.
    Two are also enough to start one in 2020-2022. It needs seven single years or more.

    Examples
    --------
    >>> ml.shock_years(ml.load_usa())
    [2020, 2021, 2022]
    """
    surface = as_observed(data, "shock_years")
    return recent_shocks(surface, np.isfinite(surface.m))
