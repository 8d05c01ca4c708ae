"""How a surface moves through time: the stylized facts of Fengler 2010, section 3."""

from typing import NamedTuple

import numpy as np

from volsmith.analytics.roots import atm_deviation
from volsmith.arrays import Floats
from volsmith.surface.vol_surface import VolSurface

# With fewer changes than this, a correlation or a component says nothing.
FEWEST_CHANGES = 3
_DIFFERENCE_DEVIATIONS = 0.01


class Components(NamedTuple):
    """Largest first. `loadings` has a unit-length row a component, and `scores` a column."""

    shares: Floats
    loadings: Floats
    scores: Floats


def variance_skew(surface: VolSurface, years: Floats) -> Floats:
    """∂σ²/∂m at the forward, where m is log-moneyness and σ the Black vol."""
    forward = surface.curve.forward(years)
    step = _DIFFERENCE_DEVIATIONS * atm_deviation(surface, years)
    above, below = (surface.vol(forward * np.exp(side * step), years) ** 2 for side in (1, -1))
    return (above - below) / (2 * step)


def spot_vol_correlation(spot: Floats, vol: Floats) -> float:
    """The correlation of their log returns, or NaN if there are too few or either is still."""
    returns = np.diff(np.log([spot, vol]))
    if returns.shape[1] < FEWEST_CHANGES or not returns.std(axis=1).all():
        return np.nan
    return float(np.corrcoef(returns)[0, 1])


def principal_components(vols: Floats) -> Components | None:
    """Of the changes from each row to the next, or None if there are too few or none."""
    changes = np.diff(vols, axis=0)
    if len(changes) < FEWEST_CHANGES or not changes.std(axis=0).any():
        return None
    _, sizes, loadings = np.linalg.svd(changes - changes.mean(axis=0), full_matrices=False)
    loadings *= np.where(loadings.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
    return Components(sizes**2 / (sizes**2).sum(), loadings, changes @ loadings.T)
