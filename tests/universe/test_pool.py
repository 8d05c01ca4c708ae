"""Results on a cluster of two nodes, both on loopback, against those in process."""

import contextlib
import os
import socket
from dataclasses import replace

import numpy as np
import psutil
import pytest

import volsmith
from volsmith.simulation.universe import simulate_universe
from volsmith.universe import launcher
from volsmith.universe.pool import Call, Pool
from volsmith.universe.run import fit_universe
from volsmith.universe.saved import save_fit
from volsmith.universe.scheduler import run_flows, single
from volsmith.universe.stream import Job, calibrate_many

pytestmark = pytest.mark.skipif(not launcher.is_installed(), reason="needs the ray extra")


@pytest.fixture(scope="module")
def address():
    """One session serves every test, so that its workers start once."""
    with launcher.confined():
        from ray.cluster_utils import Cluster

        cluster = Cluster(shutdown_at_exit=False)
        try:
            for _ in range(2):
                cluster.add_node(wait=False, **launcher.node_options(1))
            cluster.wait_for_nodes(timeout=120)
            with launcher.connected(cluster.address):
                yield cluster.address
        finally:
            cluster.shutdown()


@pytest.fixture
def batches(monkeypatch):
    """The functions of each batch that is sent."""
    sent, submit = [], Pool.submit

    def spy(self, calls):
        sent.append([call.function.__name__ for call in calls])
        return submit(self, calls)

    monkeypatch.setattr(Pool, "submit", spy)
    return sent


def our_busy_workers():
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if "ray::_run_batch" in " ".join(process.cmdline()):
                yield process


def test_both_nodes_work(address, tmp_path):
    # Each call waits for the other to start, so they can only end by running side by side.
    meet = (
        "import pathlib, time\nfolder = pathlib.Path({!r})\n(folder / '{}').touch()\n"
        "for _ in range(1200):\n if len(list(folder.iterdir())) == 2: break\n time.sleep(0.1)\n"
        "else: raise TimeoutError"
    )
    calls = [Call(exec, (meet.format(str(tmp_path), name), {}), 1.0) for name in "ab"]
    with Pool(address) as pool:
        pool.expect(2.0)
        assert list(run_flows(pool, map(single, calls), 2.0)) == [None, None]
        assert os.getpid() not in run_flows(pool, [single(Call(os.getpid, (), 1.0))], 1.0)


def test_a_large_name_is_fanned_out_and_equals_a_plain_fit(address, batches, names):
    large = volsmith.simulate_stock(expiries=16, strikes=100).chain
    jobs = [Job(names[0]), Job(large), Job(replace(names[1], bid=np.nan, ask=np.nan, last=np.nan))]
    fits = dict(calibrate_many(jobs, address=address))
    assert sum("_imply" in batch for batch in batches) == 2
    for index in (0, 1):
        assert save_fit(fits[index])[1] == save_fit(volsmith.fit(jobs[index].chain).calibration)[1]
    assert isinstance(fits[2], str)


def test_workers_read_copies_of_files(address, batches, names, write_quotes, contents, tmp_path):
    for chain in names:
        write_quotes(tmp_path / "in" / f"{chain.underlying}.csv", chain)
    (tmp_path / "in" / "empty.csv").write_text("nothing")
    dividends = tmp_path / "dividends.csv"
    dividends.write_text("ticker,ex_date,amount\nSIM0000,2025-04-01,0.05\n")
    options = {"rates": 0.04, "dividends": dividends, "pages": 0}
    fit_universe(tmp_path / "in", tmp_path / "here", workers=0, **options)
    result = fit_universe(tmp_path / "in", tmp_path / "there", address=address, **options)
    assert sum(batch.count("_read_copy") for batch in batches) == len(names) + 1
    assert len(result.fitted) == len(names)
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_a_worker_killed_part_way_changes_nothing(address, series, contents, tmp_path, monkeypatch):
    chains = [*series, *(market.chain for market in simulate_universe(40))]
    wait, killed, lost = Pool.wait, [], []

    def kill_then_wait(self, tickets):
        if not lost and any((tmp_path / "there").rglob("*.pb")):
            for worker in our_busy_workers():
                with contextlib.suppress(psutil.NoSuchProcess):
                    worker.kill()
                    killed.append(worker)
                break
        ticket, values = wait(self, tickets)
        lost.extend([ticket] * (values is None))
        return ticket, values

    monkeypatch.setattr(Pool, "wait", kill_then_wait)
    result = fit_universe(chains, tmp_path / "there", address=address, pages=0)
    fit_universe(chains, tmp_path / "here", workers=0, pages=0)
    assert killed
    assert lost
    assert len(result.fitted) == len(chains)
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_workers_of_another_version_are_refused(address, monkeypatch):
    monkeypatch.setattr("volsmith.universe.pool.__version__", "0.0.0")
    with Pool(address) as pool:
        pool.expect(1.0)
        with pytest.raises(volsmith.ServiceError, match=r"the driver 0\.0\.0"):
            list(run_flows(pool, [single(Call(os.getpid, (), 1.0))], 1.0))


def test_an_address_where_nothing_listens_is_refused():
    with socket.socket() as deaf:
        deaf.bind((launcher.LOOPBACK, 0))
        with (
            pytest.raises(volsmith.ServiceError, match="No Ray cluster answers"),
            launcher.connected(f"ray://{launcher.LOOPBACK}:{deaf.getsockname()[1]}"),
        ):
            pass
