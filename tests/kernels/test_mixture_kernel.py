import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.mixture import numpy_residuals
from volsmith.calibration.fitters.mixture.expiry import Task
from volsmith.kernels.mixture import ExpiryProblem, Targets, components


def random_task(seed, parts):
    random = np.random.default_rng(seed)
    k, one = np.linspace(-0.6, 0.4, 21), np.ones(21)
    price = random.uniform(0.001, 0.05, 21)
    targets = np.array(Targets(k, price, 100 * one, price / 2, 2 * price, 50 * one, one / 9))
    x = np.concatenate(
        (
            random.normal(size=parts - 1),
            random.uniform(0, 0.2, parts - 1),
            random.uniform(-3, -0.5, parts),
            random.uniform(0, 0.1, 1),
        )
    )
    return x, Task(targets, 0 * x, 1 + 0 * x, x - 1, x + 1)


@given(st.integers(0, 10_000), st.integers(1, 6))
def test_residuals_and_jacobian_match_numpy_and_its_differences(seed, parts):
    x, task = random_task(seed, parts)
    residuals, jacobian = ExpiryProblem(task.targets, task.centre, task.stiffness).residuals(x)
    assert residuals == pytest.approx(numpy_residuals(x, task), abs=1e-11)
    steps = 1e-8 * np.eye(len(x))
    slopes = [(numpy_residuals(x + h, task) - numpy_residuals(x - h, task)) / 2e-8 for h in steps]
    assert jacobian == pytest.approx(np.array(slopes), abs=1e-4)


@given(st.integers(0, 10_000), st.integers(1, 12))
def test_any_parameters_give_ordered_components_that_reprice_the_forward(seed, parts):
    weights, log_means, _ = components(random_task(seed, parts)[0])
    assert (weights.sum(), weights @ np.exp(log_means)) == pytest.approx((1, 1), abs=1e-14)
    assert (np.diff(log_means) >= 0).all()


def test_arrays_of_the_wrong_size_are_refused():
    _, task = random_task(0, 4)
    with pytest.raises(ValueError, match="3N - 1"):
        components(np.zeros(38))
    with pytest.raises(ValueError, match="11 parameters"):
        ExpiryProblem(task.targets, task.centre, task.stiffness).residuals(np.zeros(8))
