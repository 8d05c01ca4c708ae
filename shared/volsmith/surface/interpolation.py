"""Interpolation of total variance in time, at fixed log-moneyness.

Every method passes through the nodes, and is monotone wherever they are, so none adds a calendar
arbitrage. The two curved methods also have a continuous rate, and so a continuous local vol.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from volsmith.arrays import Floats
from volsmith.smiles.taylor import Taylor

Interpolation = Literal["linear", "stineman", "monotone-cubic"]

# Stineman's curve can overshoot once a node's slope is more than twice a chord next to it.
_STINEMAN_SLOPE_LIMIT = 2.0


def interpolate(
    method: Interpolation, nodes: Floats, values: Sequence[Floats] | Floats, times: Floats
) -> tuple[tuple[Floats, ...], Floats]:
    """Each entry of `values` at `times`, and the first entry's rate (from the left at a node).

    `values[0]` has a row for each node and a column for each time. Up to two more entries are its
    derivatives in log-moneyness, and come out as the derivatives of the interpolated value. Only
    the two nodes on each side of a time are read, and only one by the linear method.
    """
    if len(nodes) == 1:
        return tuple(entry[0] for entry in values), np.zeros_like(times)
    cell = np.clip(np.searchsorted(nodes, times) - 1, 0, len(nodes) - 2)
    columns = np.arange(len(times))
    width = nodes[cell + 1] - nodes[cell]
    share = (times - nodes[cell]) / width

    def at(offset: int) -> Taylor:
        rows = np.clip(cell + offset, 0, len(nodes) - 1)
        return Taylor(*(entry[rows, columns] for entry in values))

    start, end = at(0), at(1)
    chord = (end - start) / width
    value, rate = start * (1 - share) + end * share, chord.value
    if method != "linear":
        node_slope, bulge = _CURVES[method]
        # Repeating the end chord beyond the end makes it the slope at the end node.
        widths = np.pad(np.diff(nodes), 1, mode="edge")
        before, after = widths[cell], widths[cell + 2]
        previous = ((start - at(-1)) / before).where(cell > 0, chord)
        following = ((at(2) - end) / after).where(cell < len(nodes) - 2, chord)
        lead = node_slope(previous, chord, before, width) - chord
        lag = chord - node_slope(chord, following, width, after)
        if method == "stineman":
            # With a chord's slope at one end its curve is that chord, so end cells are parabolas.
            lead, lag = lead.where(cell > 0, lag), lag.where(cell < len(nodes) - 2, lead)
        value = value + bulge(lead, lag, Taylor(share)) * width
        rate = rate + bulge(Taylor(lead.value), Taylor(lag.value), Taylor(share, 1.0)).slope
    return tuple(value.jet()[: len(values)]), rate


def _harmonic_slope(left: Taylor, right: Taylor, before: Floats, after: Floats) -> Taylor:
    """The weighted harmonic mean of two chords (Fritsch and Butland), or zero at a turn."""
    monotone = left.value * right.value > 0
    weight = (before + 2 * after) / (3 * (before + after))
    mean = left * right / (right * weight + left * (1 - weight)).where(monotone, 1.0)
    return mean.where(monotone, 0.0)


def _circle_slope(left: Taylor, right: Taylor, before: Floats, after: Floats) -> Taylor:
    """The slope of the circle through three nodes, in units that make their span a square."""
    monotone = left.value * right.value > 0
    run = before / (before + after)
    rise = left * before / (left * before + right * after).where(monotone, 1.0)
    left_square = rise * rise + run**2
    right_square = (1 - rise) * (1 - rise) + (1 - run) ** 2
    slope = (left * right_square + right * left_square) / (left_square + right_square)
    limit = left.where(abs(left.value) < abs(right.value), right) * _STINEMAN_SLOPE_LIMIT
    return slope.where(abs(slope.value) < abs(limit.value), limit).where(monotone, 0.0)


def _cubic_bulge(lead: Taylor, lag: Taylor, share: Taylor) -> Taylor:
    """The height above a unit cell's chord, with end slopes `lead` and −`lag`."""
    return share * (1 - share) * (lead * (1 - share) + lag * share)


def _rational_bulge(lead: Taylor, lag: Taylor, share: Taylor) -> Taylor:
    """As `_cubic_bulge`, for Stineman's curve, which has an inflection only where it must."""
    product = lead * lag
    from_start, from_end = lead * share, lag * (1 - share)
    one_sided = product.value > 0
    divisor = (from_start + from_end).where(one_sided, from_start - from_end)
    height = product * share * (1 - share) / divisor.where(divisor.value != 0, 1.0)
    return height.where(one_sided, height * (2 * share - 1))


_CURVES = {
    "stineman": (_circle_slope, _rational_bulge),
    "monotone-cubic": (_harmonic_slope, _cubic_bulge),
}
