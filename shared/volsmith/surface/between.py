"""Curves that are known at expiries, evaluated between them."""

from collections.abc import Callable, Sequence

import numpy as np

from volsmith.arrays import Floats
from volsmith.surface.interpolation import Interpolation, interpolate


def between_nodes(
    method: Interpolation,
    nodes: Floats,
    curve: Callable[[int, Floats], Sequence[Floats]],
    entries: int,
    log_moneyness: Floats,
    times: Floats,
) -> tuple[Floats, Floats]:
    """`interpolate`, with `curve(node, k)` called only where its `entries` rows are needed.

    Times outside the nodes take the values at the nearer end.
    """
    times = np.clip(times, nodes[0], nodes[-1])
    cells = np.maximum(np.searchsorted(nodes, times) - 1, 0)
    reach = 0 if method == "linear" else 1
    values, rate = np.empty((entries, len(times))), np.empty(len(times))
    for cell in np.unique(cells):
        here = cells == cell
        k = log_moneyness[here]
        near = range(max(cell - reach, 0), min(cell + 2 + reach, len(nodes)))
        known = np.array([curve(node, k) for node in near]).swapaxes(0, 1)
        values[:, here], rate[here] = interpolate(
            method, nodes[near.start : near.stop], known, times[here]
        )
    return values, rate
