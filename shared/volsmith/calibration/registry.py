"""The models that `fit` can name."""

import importlib
from typing import Any

from volsmith.calibration.model import Model
from volsmith.errors import InputError

# Each is `MODEL` in the module of its name under `fitters`, which is imported only when asked for.
MODEL_NAMES = (
    "spline",
    "mixture",
    "mixture-term",
    "s3",
    "svi",
    "sabr",
    "vanna-volga",
    "kahale",
    "wang",
    "fengler",
    "benko",
    "kernel",
)


def model(name: str) -> Model[Any]:
    if name not in MODEL_NAMES:
        raise InputError(
            f"There is no model {name!r}. The models are {', '.join(MODEL_NAMES)}.", "model"
        )
    module = importlib.import_module(f"{__package__}.fitters.{name.replace('-', '_')}")
    found: Model[Any] = module.MODEL
    return found
