import pickle

import pytest

import volsmith
from volsmith.universe.fitting import Job, Method, fit_flow
from volsmith.universe.pool import Pool
from volsmith.universe.saved import save_fit
from volsmith.universe.scheduler import run_flows
from volsmith.universe.stream import calibrate_many


@pytest.mark.parametrize("pieces", [2, 3, 50])
@pytest.mark.parametrize("simulate", [volsmith.simulate_stock, volsmith.simulate])
def test_a_fit_in_pieces_is_the_whole_fit_to_the_bit(simulate, pieces):
    chain = simulate(expiries=5, strikes=21).chain
    flow = fit_flow(Job(chain), Method("spline", {}, save_fit), 1.0, pieces)
    ((_, content),) = run_flows(Pool(), [flow], 1.0)
    assert content == save_fit(volsmith.fit(chain).calibration)[1]


@pytest.mark.parametrize("model", volsmith.MODEL_NAMES)
def test_every_model_can_come_back_from_a_worker(model):
    chain = volsmith.simulate(expiries=2, strikes=15).chain
    ((_, fit),) = calibrate_many([Job(chain)], model)
    assert save_fit(pickle.loads(pickle.dumps(fit)))[1] == save_fit(fit)[1]


def test_the_largest_chain_goes_first(names):
    order = [index for index, _ in calibrate_many([Job(chain) for chain in names])]
    assert [len(names[index]) for index in order] == sorted(map(len, names), reverse=True)
