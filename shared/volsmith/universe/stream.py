"""Fitting chains that are in memory, and giving each result as it comes."""

import logging
from collections.abc import Generator, Sequence

from volsmith.calibration.pipeline import check_settings
from volsmith.calibration.result import Calibration
from volsmith.settings import Overrides
from volsmith.universe.fitting import Job, Method, Size, fit_flow, piece_count
from volsmith.universe.pool import Failure, Pool
from volsmith.universe.scheduler import Flow, run_flows

__all__ = ["Job", "calibrate_many"]


def calibrate_many(
    jobs: Sequence[Job],
    model: str = "spline",
    settings: Overrides | None = None,
    *,
    address: str | None = None,
    workers: int | None = None,
) -> Generator[tuple[int, Calibration | str], None, None]:
    """Each job's index, with its fit or why it has none. Closing the generator stops the work."""
    check_settings(model, settings)
    method = Method(model, dict(settings or {}))
    sizes = [Size.of(job.chain) for job in jobs]
    costs = [size.seconds(model) for size in sizes]
    total = sum(costs)

    def flow(index: int) -> Flow[tuple[int, Calibration | str]]:
        pieces = piece_count(sizes[index], pool, costs[index], total)
        fit = yield from fit_flow(jobs[index], method, costs[index], pieces)
        return index, fit.reason if isinstance(fit, Failure) else fit

    with Pool(address, workers) as pool:
        pool.expect(total, max(costs, default=0.0))
        for note in pool.notes:
            logging.getLogger(__name__).warning(note)
        largest_first = sorted(range(len(jobs)), key=costs.__getitem__, reverse=True)
        yield from run_flows(pool, map(flow, largest_first), total)
