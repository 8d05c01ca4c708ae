"""Prints the rational function behind the Mills ratio in kernels/vector.h.

With R(z) = Φ(−z)/φ(z), the excess G(z) = 1/R(z) − z is positive and smooth, and falls like 1/z.
One ratio P/Q in y = z − LOWEST therefore covers the whole half-line. It is fitted by linear least
squares on P − G·Q, reweighted by the last Q, at Chebyshev points of y/(y + SCALE).
"""

import mpmath as mp

LOWEST = -0.75
DEGREE = 12  # Of Q. The slope of the fit is used too, so it is carried past double precision.
SCALE = 5
POINTS = 120
ROUNDS = 6


def main() -> None:
    mp.mp.dps = 80
    ys = [SCALE * mp.tan(mp.pi * (i + 0.5) / (2 * POINTS)) ** 2 for i in range(POINTS)]
    zs = [y + LOWEST for y in ys]
    hazards = [mp.npdf(z) / mp.ncdf(-z) for z in zs]
    q = [mp.binomial(DEGREE, n) * SCALE**n for n in range(DEGREE + 1)]
    for _ in range(ROUNDS):
        rows, sides = [], []
        for y, z, hazard in zip(ys, zs, hazards, strict=True):
            weight = 1 / (hazard * mp.polyval(q, y, asc=False))
            powers = [weight * y**n for n in reversed(range(DEGREE))]
            rows.append(powers + [(z - hazard) * power for power in powers])
            sides.append((hazard - z) * weight * y**DEGREE)
        solution, residual = mp.qr_solve(mp.matrix(rows), mp.matrix(sides))
        p, q = list(solution[:DEGREE]), [1, *solution[DEGREE:]]
    print(f"Root mean square relative error {float(residual) / POINTS**0.5:.1e}")
    print("P", [float(c) for c in p])
    print("Q", [float(c) for c in q])


if __name__ == "__main__":
    main()
