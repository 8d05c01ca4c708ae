"""The lognormal mixtures: their fit to real chains, and the solver against SciPy's."""

import functools
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

import volsmith
from benchmarks.harness import SPX_CHAINS, Figure, Race, best_seconds, market_file
from volsmith.api.fitting import market_vols
from volsmith.arrays import Floats
from volsmith.calibration.fitters.mixture.expiry import TOLERANCE, Expiry, Task
from volsmith.calibration.fitters.mixture.filters import apply_filters
from volsmith.calibration.fitters.mixture.settings import MixtureSettings
from volsmith.kernels.mixture import ExpiryProblem, Targets
from volsmith.market.chain import Chain

# The day and the contracts of Documentation of Local Volatility Surface, but closes, not its mids.
ETF_CLOSES = "nonus/50ETF_2017-03-13_closes.csv"
ETF_TARGETS = {"mixture": 0.01, "mixture-term": 0.1119}


def run() -> Iterator[Race | Figure]:
    chains = [volsmith.read_chain(market_file(name)) for name in SPX_CHAINS]
    yield from _inside_shares(chains)
    yield from _solver_races(chains)
    yield from _reference_case(chains[0])
    closes = volsmith.read_chain(market_file(ETF_CLOSES), spot=2.355, rates=0.04)
    for model, target in ETF_TARGETS.items():
        error = repricing_error(closes, model)
        yield Figure(f"{model}: mean PDE error on 50ETF closes", error, ".2%", at_most=target)


def repricing_error(chain: Chain, model: str) -> float:
    prices = volsmith.fit(chain, model).price(
        chain.strike, chain.years, chain.is_call, engine="pde"
    )
    return float(np.abs(prices / chain.last - 1).mean())


def _inside_shares(chains: list[Chain]) -> Iterator[Figure]:
    shares = []
    for chain in chains:
        day, surface = chain.as_of.date(), volsmith.fit(chain, "mixture")
        shares.append(surface.diagnostics.inside_share)
        yield Figure(f"mixture: inside share, SPX {day}", shares[-1], ".2%", at_least=0.88)
    yield Figure("mixture: mean inside share", float(np.mean(shares)), ".2%", at_least=0.95)
    for name, prior in (("cold", None), ("warm", surface)):
        job = functools.partial(volsmith.fit, chain, "mixture", prior=prior)
        yield Figure(f"mixture: seconds for a {name} fit, SPX {day}", best_seconds(job, 2))
    for growth in (0.0, 0.5):
        settings = {"mixture-term.mean_growth": growth}
        fits = [volsmith.fit(chain, "mixture-term", settings=settings) for chain in chains]
        share = float(np.mean([fit.diagnostics.inside_share for fit in fits]))
        yield Figure(f"mixture-term: mean inside share, mean_growth {growth}", share, ".1%")


def _reference_case(chain: Chain) -> Iterator[Figure]:
    """Bloomberg's section 12.1, with a reference whose vols are all two points too high."""
    full = volsmith.fit(chain, "mixture")
    expiry = min(full.diagnostics.expiries, key=lambda expiry: abs(expiry.years - 0.75))
    is_kept = (chain.years != expiry.years) | (chain.strike < 0.7 * expiry.forward)
    reference = volsmith.fit(chain).scenario(vol=0.02)
    for name, given, target in (("without", None, None), ("with", reference, 0.5)):
        thinned = volsmith.fit(chain.select(is_kept), "mixture", reference=given)
        miss = 100 * abs(float(thinned.vol(expiry.forward, expiry.years)) - expiry.atm_vol)
        label = f"mixture: ATM miss in vol points from low strikes only, {name} a reference"
        yield Figure(label, miss, ".2f", at_most=target)


def _solver_races(chains: list[Chain]) -> Iterator[Race | Figure]:
    """Both solvers get the same objective, bounds and start. An error is an objective's sum."""
    settings, tasks = MixtureSettings(), []
    for chain in chains:
        for piece in apply_filters(market_vols(chain, None), settings).slices.values():
            expiry = Expiry(piece, settings, is_settled=False)
            tasks.append(expiry.task(np.mean(expiry.usual_shapes(), axis=0)))

    def timed(solve: Callable[[Task], float], repeats: int) -> tuple[float, float]:
        costs: list[float] = []
        seconds = best_seconds(lambda: costs.append(sum(map(solve, tasks))), repeats)
        return seconds, costs[0]

    our_seconds, our_cost = timed(lambda task: task.solve(task.centre[None])[1], 5)
    for peer, solve, target in (
        ("scipy least_squares", _scipy_alone, 30.0),
        ("scipy least_squares on our compiled residuals and Jacobian", _scipy_with_kernel, None),
    ):
        seconds, cost = timed(solve, 1)
        job = f"mixture fit of {len(tasks)} SPX expiries"
        yield Race(job, peer, our_seconds, seconds, target, our_cost, cost)
        if target:
            yield Figure("mixture: our objective over SciPy's", our_cost / cost, ".3f", at_most=1.0)


def numpy_residuals(x: Floats, task: Task) -> Floats:
    """The kernel's objective, written independently of it."""
    quotes, n = Targets(*task.targets), (len(x) + 1) // 3
    weights, survival = np.exp(np.append(x[: n - 1], 0.0)), np.exp(-x[-1])
    weights *= survival / weights.sum()
    means = np.exp(np.cumsum(np.append(0.0, x[n - 1 : 2 * n - 2])))
    means, deviations = (means / (weights @ means))[:, None], np.exp(x[2 * n - 2 : -1])[:, None]
    strike, sign = np.exp(quotes.log_moneyness), np.where(quotes.log_moneyness < 0, -1, 1)
    d1 = np.log(means / strike) / deviations + deviations / 2
    price = sign * (weights @ (means * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviations))))
    price += (sign < 0) * (1 - survival) * strike
    outside = price - np.clip(price, quotes.low, quotes.high)
    misfit = quotes.weight * (price - quotes.price) + quotes.wall * outside
    softened = misfit / (1 + quotes.softness * misfit**2) ** 0.25
    return np.append(softened, task.stiffness * (x - task.centre))


def _scipy_alone(task: Task) -> float:
    return _scipy_cost(task, functools.partial(numpy_residuals, task=task), "2-point")


def _scipy_with_kernel(task: Task) -> float:
    residuals = ExpiryProblem(task.targets, task.centre, task.stiffness).residuals
    return _scipy_cost(task, lambda x: residuals(x)[0], lambda x: residuals(x)[1].T)


def _scipy_cost(
    task: Task,
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats] | Literal["2-point"],
) -> float:
    start, bounds = np.clip(task.centre, task.lower, task.upper), (task.lower, task.upper)
    fit = least_squares(residuals, start, jacobian, bounds, ftol=TOLERANCE, x_scale="jac")
    return float(2 * fit.cost)
