import importlib

import psutil
import pytest

from volsmith.errors import InputError, ServiceError
from volsmith_services.runtime.calls import Call
from volsmith_services.runtime.workers import Workers

JOBS = """
import os, time
from volsmith.errors import InputError

def act(what):
    yield str(os.getpid()).encode()
    if what == b"refuse":
        raise InputError("No.", "strike")
    if what == b"crash":
        os._exit(3)
    if what == b"break":
        raise KeyError("lost")
    if what == b"dawdle":
        time.sleep(600)
"""


class Abandoned(Call):
    is_over = False

    def check(self):
        if self.is_over:
            raise ServiceError("Gone.", "CANCELLED")


@pytest.fixture
def act(tmp_path, monkeypatch):
    (tmp_path / "sample_jobs.py").write_text(JOBS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    workers, job = Workers(preload=[]), importlib.import_module("sample_jobs").act
    yield lambda what, call=None: workers.run(job, [what], call or Call())
    workers.close()


def test_a_child_outlives_errors_but_a_crash_fails_only_its_own_call(act):
    (child,) = act(b"")
    with pytest.raises(InputError) as caught:
        list(act(b"refuse"))
    assert caught.value.field == "strike"
    with pytest.raises(RuntimeError, match="KeyError: 'lost'"):
        list(act(b"break"))
    assert list(act(b"")) == [child]
    with pytest.raises(ServiceError, match="died"):
        list(act(b"crash"))
    assert list(act(b"")) != [child]


def test_a_cancelled_calls_child_is_ended(act):
    call = Abandoned()
    running = act(b"dawdle", call)
    child = int(next(running))
    call.is_over = True
    with pytest.raises(ServiceError, match="Gone"):
        next(running)
    assert not psutil.pid_exists(child)
