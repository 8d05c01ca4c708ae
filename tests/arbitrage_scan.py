"""A brute-force scan for arbitrage that sees only a surface's public prices."""

import numpy as np


def worst_arbitrage(surface, strikes=1501):
    """The most that a butterfly, a vertical spread or a calendar earns, in units of the forward."""
    curve = surface.calibration.surface.curve
    listed = np.asarray(surface.calibration.surface.variance.expiries)
    starts = np.append(0, listed[:-1])
    between = [starts + share * (listed - starts) for share in (0.1, 0.5, 1)]
    times = np.unique(np.concatenate([*between, np.minimum(listed[-1] * np.array([1.5, 4]), 99)]))
    worst, before = 0.0, None
    for years in times:
        forward, shift = map(float, curve.forward_and_shift(years))
        deviation = surface.vol(forward, years) * years**0.5
        reach = np.arcsinh(min(30, 6 / deviation))
        moneyness = np.exp(deviation * np.sinh(np.linspace(-reach, reach, strikes)))

        def calls(x, years=years, forward=forward, shift=shift):
            price = surface.price(shift + (forward - shift) * x, years, True, exercise="european")
            return price / (surface.discount(years) * (forward - shift))

        price, widths = calls(moneyness), np.diff(moneyness)
        steps = np.diff(price)
        butterflies = -np.diff(steps / widths) * np.minimum(widths[1:], widths[:-1])
        calendars = before(moneyness) - price if before else 0.0
        worst = max(worst, *map(np.max, (butterflies, steps, -steps - widths, calendars)))
        before = calls
    return worst
