"""Tables of linear terms in the smiles, as the kernels take them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Floats

# A log-moneyness, and the weights there on a smile's value, slope and curvature.
Reading: TypeAlias = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]


def terms(
    reading: Reading,
    target: ArrayLike = 0.0,
    *,
    next_reading: Reading = (0.0, 0.0, 0.0, 0.0),
    smile: ArrayLike | None = None,
) -> Floats:
    """Terms `reading` + `next_reading` of the following smile − `target`.

    Unless `smile` says otherwise, row i of the arrays belongs to smile i.
    """
    shape = np.shape(reading[0])
    table = np.empty((*shape, 10))
    owner = np.arange(shape[0])[:, None] if smile is None else smile
    for column, values in enumerate((owner, *reading, *next_reading, target)):
        table[..., column] = values
    return table.reshape(-1, 10)
