"""The array conventions: what users pass in, what values hold, and what comes back."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from volsmith.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.uint8]
Numbers: TypeAlias = float | Floats


def frozen(values: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """A contiguous, read-only copy."""
    array = np.array(values, dtype=dtype, order="C")
    array.setflags(write=False)
    return array


def freeze_fields(value: object, *names: str, dtype: DTypeLike = np.float64) -> None:
    """Replaces fields of a frozen dataclass by read-only arrays, for use in `__post_init__`."""
    for name in names:
        object.__setattr__(value, name, frozen(getattr(value, name), dtype))


def numbers(name: str, values: ArrayLike) -> Floats:
    """A user's argument as floats."""
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or an array of numbers.", name) from None


def require(name: str, values: Floats, valid: Bools | np.bool_, rule: str) -> None:
    """Refuses the first of `values` that is not `valid`."""
    if not valid.all():
        raise InputError(f"{name} must be {rule}, not {values[~valid].flat[0]:g}.", name)


def finite(name: str, values: ArrayLike) -> Floats:
    array = numbers(name, values)
    require(name, array, np.isfinite(array), "finite")
    return array


def positive(name: str, values: ArrayLike) -> Floats:
    array = numbers(name, values)
    require(name, array, (array > 0) & (array < np.inf), "positive and finite")
    return array


def flags(name: str, values: ArrayLike) -> Bools:
    """A user's argument as booleans. Text is refused, because NumPy reads "put" as true."""
    array = np.asarray(values)
    if array.dtype != np.bool_ and not (array.dtype.kind in "iuf" and np.isin(array, (0, 1)).all()):
        raise InputError(f"{name} must be True or False.", name)
    return array.astype(np.bool_, copy=False)


def flatten(*arrays: NDArray[Any]) -> tuple[tuple[int, ...], list[NDArray[Any]]]:
    """Broadcasts arrays, and gives their common shape and a contiguous 1-D form of each."""
    shape = arrays[0].shape
    if all(array.shape == shape for array in arrays):
        return shape, [array.ravel() for array in arrays]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"Arguments of shapes {shapes} don't broadcast together.") from None
    return shape, [np.broadcast_to(array, shape).ravel() for array in arrays]


def restore(values: Floats, shape: tuple[int, ...]) -> Numbers:
    """Undoes `flatten`: scalars in give a scalar out."""
    return values.reshape(shape) if shape else float(values[0])
