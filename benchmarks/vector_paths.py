"""Shows that the vector paths run and agree with the portable one, by building each of them.

Every build goes to a temporary folder, and a fresh process prices the same jobs with it.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, Race, best_seconds
from volsmith import kernels
from volsmith.arrays import Floats

ROOT = Path(__file__).parent.parent
KERNELS = ("black", "pde", "american_lattice")
# The paths differ in fused multiply-adds alone, and a solver adds up many such roundings.
AGREEMENT = 1e-11
COUNT = 100_000

# The path that ran, and each job's results and seconds.
Outcome = tuple[str, dict[str, tuple[Floats, float]]]


def outcome_of(build: str | None, names: tuple[str, ...] = KERNELS) -> Outcome:
    """With these kernels rebuilt as `build`, or as installed."""
    with tempfile.TemporaryDirectory() as folder:
        if build:
            settings = {"VOLSMITH_BUILD": build, "VOLSMITH_KERNELS": ",".join(names)}
            places = ["--build-lib", folder, "--build-temp", folder]
            command = [sys.executable, "setup.py", "-q", "build_ext", *places]
            subprocess.run(
                command, cwd=ROOT, env=os.environ | settings, check=True, capture_output=True
            )
        command = [sys.executable, "-m", "benchmarks.vector_paths", folder, *names]
        result: Outcome = pickle.loads(subprocess.check_output(command, cwd=ROOT))
        return result


def disagreement(ours: Floats, portable: Floats) -> float:
    return float(np.abs(ours / portable - 1).max())


def run() -> Iterator[Race | Figure]:
    _, portable = outcome_of("portable")
    # A processor without AVX-512 runs the same path in both.
    for path, jobs in dict(map(outcome_of, ("avx2", None))).items():
        for job, (values, seconds) in jobs.items():
            reference, slowest = portable[job]
            target = 1.2 if path != "portable" and job in ("Black price", "Implied vol") else None
            yield Race(f"{job}, {path}", "the portable path", seconds, slowest, target)
            gap = disagreement(values, reference)
            yield Figure(f"{job}, {path}, largest relative difference", gap, at_most=AGREEMENT)


def _jobs(names: list[str]) -> dict[str, Callable[[], Floats]]:
    from volsmith.api.american import american_price
    from volsmith.kernels._pde import march
    from volsmith.kernels.black import black_price, black_vol

    strike, years = np.geomspace(100, 250, COUNT), np.linspace(0.1, 3, COUNT)
    price = 0.1 * years / (1 + (strike - 100) ** 2 / 100)

    def solve() -> Floats:
        nodes = np.geomspace(0.2, 5, 401)[None]
        calls = np.repeat(np.maximum(nodes - 1, 0), 400, axis=0)
        march(nodes, np.full((399, 401), 2e-4), calls)
        return np.asarray(calls[-1, 150:250])

    def puts() -> Floats:
        strikes = np.linspace(80, 120, 1000)
        return np.asarray(american_price(100, strikes, 1, 0.3, 0.05, 0, False, [(0.5, 1.0)]))

    jobs = {
        "Black price": ("black", lambda: black_price(100, strike, years, 0.3, True)),
        "Implied vol": ("black", lambda: black_vol(price, 100, strike, years, True)[0]),
        "PDE": ("pde", solve),
        "American price with a dividend": ("american_lattice", puts),
    }
    return {job: function for job, (kernel, function) in jobs.items() if kernel in names}


if __name__ == "__main__":
    kernels.__path__.insert(0, str(Path(sys.argv[1], "volsmith", "kernels")))
    from volsmith.kernels.black import vector_path

    timed = {name: (job(), best_seconds(job)) for name, job in _jobs(sys.argv[2:]).items()}
    sys.stdout.buffer.write(pickle.dumps((vector_path(), timed)))
