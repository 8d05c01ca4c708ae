"""`python -m benchmarks [NAME ...]` runs the benchmarks, and fails if any misses its target."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path
from types import ModuleType

from benchmarks.harness import Figure, NoMarketDataError, Race


def duration(seconds: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= scale:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def describe(result: Race | Figure) -> str:
    if isinstance(result, Race):
        text = (
            f"{result.job}: {result.ratio:.3g}x {result.peer} "
            f"({duration(result.our_seconds)} against {duration(result.peer_seconds)}"
        )
        if result.our_error is not None and result.peer_error is not None:
            text += f"; error {result.our_error:.2g} against {result.peer_error:.2g}"
        text += ")" if result.target is None else f"), target {result.target:g}x"
    else:
        text = f"{result.name}: {result.value:{result.spec}}"
        for words, bound in (("at least", result.at_least), ("at most", result.at_most)):
            if bound is not None:
                text += f", target {words} {bound:{result.spec}}"
    return text + ("  MISSED" if result.missed else "")


def load(name: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.{name}")


def main() -> int:
    # One core each, for us and for the peers. These must be set before NumPy is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[variable] = "1"
    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    known = [name for name in found if name != "__main__" and hasattr(load(name), "run")]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(known)}.")
    missed = False
    for name in sys.argv[1:] or known:
        print(name)
        try:
            for result in load(name).run():
                print(f"  {describe(result)}", flush=True)
                missed |= result.missed
        except NoMarketDataError as reason:
            print(f"  skipped: {reason}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
