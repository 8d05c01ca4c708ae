"""Every model's fit to real chains, and `svi` and `sabr` against QuantLib's."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from benchmarks import quantlib_smiles
from benchmarks.harness import SPX_CHAINS, THIRTY_ONE_NAMES, Figure, Race, best_seconds, market_file
from volsmith.api.fitting import market_vols
from volsmith.api.models import compare_models
from volsmith.calibration import registry
from volsmith.calibration.model import FitRequest
from volsmith.market.clock import VolClock
from volsmith.market.vols import MarketVols
from volsmith.readers.chains import read_chain

SPX_2019, SPX_2020, SPX_2022, SPX_2025 = SPX_CHAINS
MSFT = "american/MSFT_2023-03-01_deltaneutral_L2.csv"
COMPARED = {
    "SPX 2019": (SPX_2019, None),
    "SPX 2025": (SPX_2025, None),
    "MSFT": (MSFT, None),
    "ABM": (THIRTY_ONE_NAMES, "ABM"),
}
# The chain, and the step between the slices that both sides fit. QuantLib's SVI is slow.
RACES: dict[Literal["svi", "sabr"], dict[str, tuple[str, int]]] = {
    "sabr": {
        "SPX 2019": (SPX_2019, 1),
        "SPX 2020": (SPX_2020, 1),
        "SPX 2022": (SPX_2022, 1),
        "SPX 2025": (SPX_2025, 1),
        "MSFT": (MSFT, 1),
    },
    "svi": {
        "SPX 2019": (SPX_2019, 10),
        "SPX 2020": (SPX_2020, 3),
        "SPX 2022": (SPX_2022, 12),
        "MSFT": (MSFT, 4),
    },
}
SPEED_TARGET = 20


def run() -> Iterator[Race | Figure]:
    for model, chains in RACES.items():
        for label, (name, every) in chains.items():
            vols = market_vols(read_chain(market_file(name)), None)
            yield from race(model, label, replace(vols, slices=vols.slices[::every]))
    for label, (name, underlying) in COMPARED.items():
        for result in compare_models(read_chain(market_file(name), underlying=underlying)):
            job = f"{result.model} on {label}"
            yield Figure(f"{job}, inside share", result.inside_share, ".1%")
            yield Figure(f"{job}, median vol error in points", 100 * result.vol_error, ".3f")
            yield Figure(f"{job}, worst arbitrage per share", result.worst_arbitrage, ".2g")


def race(name: Literal["svi", "sabr"], label: str, vols: MarketVols) -> Iterator[Race | Figure]:
    """Our time includes all three rounds, though QuantLib does nothing about arbitrage."""
    peer = quantlib_smiles.fit_slices(vols, name)
    finished = replace(vols, slices=tuple(vols.slices[index] for index in peer.curves))
    model, request = registry.model(name), FitRequest(finished, VolClock.calendar())
    surface = model.fit(request, model.settings()).variance

    def curve(years: float) -> quantlib_smiles.VolCurve:
        return lambda k: np.sqrt(surface.total_variance(k, np.full_like(k, years)) / years)

    ours = {index: curve(vols.slices[index].years) for index in peer.curves}
    job = f"{name} on {len(ours)} slices of {label}"
    seconds = best_seconds(lambda: model.fit(request, model.settings()), 3)
    yield Race(job, "QuantLib", seconds, peer.seconds, SPEED_TARGET)
    share, peer_share = (quantlib_smiles.inside_share(vols, fit) for fit in (ours, peer.curves))
    yield Figure(f"{job}, inside share against QuantLib's", share, ".1%", at_least=peer_share)
