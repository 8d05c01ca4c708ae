"""The S3 (SSVI) shape: variance over ATM variance against z = k/√w_ATM.

The `s3` model fits it, and the default model shrinks toward it.
"""

import numpy as np

from volsmith.arrays import Floats, Numbers
from volsmith.smiles.protocol import SmileJet


def s3_shape(z: Floats, skew: Numbers, curvature: Numbers) -> SmileJet:
    """f, f′ and f″, where f = 1 + s2·z + c2·z²/2 + … has `skew` s2 and `curvature` c2 > 0."""
    half_line = (1 + skew * z) / 2
    root = np.sqrt(half_line**2 + curvature * z**2 / 2)
    slope = skew / 2 + (half_line * skew + curvature * z) / (2 * root)
    return SmileJet(half_line + root, slope, curvature / (8 * root**3))
