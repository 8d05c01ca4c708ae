"""Finds expiries of one or two quotes that the expiries around them contradict.

A bad quote is usually exposed by the strikes beside it. Alone on its expiry it has none, and would
set that expiry's level, pass for an event, and pull its neighbours along by the calendar order.
"""

import math
from collections.abc import Sequence

import numpy as np

from volsmith.market.vols import SliceVols

MOST_POINTS = 2
NEIGHBOURS = 2
# A crossing counts if it is more than this many error bars and this share of the variance.
LEAST_ERRORS, LEAST_SHARE = 3.0, 0.03


def stray_expiries(slices: Sequence[SliceVols]) -> set[int]:
    """The indices of sparse slices whose every point crosses expiries with more quotes in all."""
    quoted = [index for index, piece in enumerate(slices) if len(piece)]
    strays = set()
    for place, index in enumerate(quoted):
        piece = slices[index]
        if len(piece) > MOST_POINTS:
            continue
        around = quoted[max(place - NEIGHBOURS, 0) : place + NEIGHBOURS + 1]
        others = [slices[other] for other in around if other != index]
        if all(
            sum(len(other) for other in others if _crosses(piece, point, other)) > len(piece)
            for point in range(len(piece))
        ):
            strays.add(index)
    # If every expiry contradicts the others, there is no telling which to believe.
    return strays if len(strays) < len(quoted) else set()


def _crosses(piece: SliceVols, point: int, other: SliceVols) -> bool:
    k, vol, quoted = piece.log_moneyness[point], piece.vol[point], other.log_moneyness
    their_vol = np.interp(k, quoted, other.vol)
    fall = math.log(vol**2 * piece.years / (their_vol**2 * other.years))
    fall = fall if piece.years < other.years else -fall
    if fall <= LEAST_SHARE:
        return False
    error = 2 * math.hypot(piece.error[point] / vol, np.interp(k, quoted, other.error) / their_vol)
    # Past its quotes, the other smile may change by its own size with each deviation.
    beyond = max(quoted[0] - k, k - quoted[-1], 0.0) / (their_vol * math.sqrt(other.years))
    return bool(fall > LEAST_ERRORS * error + math.log1p(beyond))
