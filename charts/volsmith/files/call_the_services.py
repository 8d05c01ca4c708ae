"""What `helm test` runs: a simulated chain, named HELM-TEST, goes through all four services."""

import math
import os
from datetime import UTC, datetime
from pathlib import Path

import volsmith

UNDERLYING, STRIKE, YEARS = "HELM-TEST", 5000.0, 0.25


def connect(service: str) -> volsmith.Client:
    tls = None
    if folder := os.environ.get("TLS_FOLDER"):
        tls = volsmith.Tls(*(Path(folder, name) for name in ("ca.crt", "tls.crt", "tls.key")))
    return volsmith.Client(os.environ[f"{service.upper()}_ADDRESS"], tls=tls)


def check(service: str, found: float, expected: float, tolerance: float = 1e-12) -> None:
    if not math.isclose(found, expected, rel_tol=tolerance):
        raise SystemExit(f"{service}: got {found}, expected {expected}")
    print(f"{service}: ok")


market = volsmith.simulate(UNDERLYING, as_of=datetime(2025, 3, 4, 19, 30, tzinfo=UTC), expiries=6)
fitted = connect("calibration").calibrate(market.chain)
version, vol = fitted.version, fitted.vol(STRIKE, YEARS)
check("calibration", vol, float(market.true_vol(STRIKE, YEARS)), tolerance=0.02)
check("forwards", connect("forwards").get_forwards(UNDERLYING).curve.spot, fitted.spot, 1e-6)
check(
    "surface", connect("surface").get_surface(UNDERLYING, version=version).vol(STRIKE, YEARS), vol
)
price = connect("pricing").price_vanilla(UNDERLYING, STRIKE, YEARS, True, version=version).price
check("pricing", price, fitted.price(STRIKE, YEARS, True))
