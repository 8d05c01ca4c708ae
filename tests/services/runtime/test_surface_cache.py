import pytest

from volsmith.errors import ServiceError
from volsmith.v1.versions_pb2 import SurfaceEntry, SurfaceSelector, SurfaceVersion
from volsmith_services.runtime.calls import Call
from volsmith_services.runtime.settings import Settings
from volsmith_services.runtime.surface_cache import SurfaceCache

# Two of these fit in a megabyte, with their allowance for being decoded.
PAYLOAD = b"x" * 50_000


def version(underlying, number):
    return SurfaceVersion(underlying=underlying, version=number, as_of={"seconds": number})


class Source:
    def __init__(self, **settings):
        self.fetched, self.latest = [], 1
        self.cache = SurfaceCache(self.fetch, Settings(**settings))

    def fetch(self, underlying, selector, call):
        self.fetched.append(underlying)
        return version(underlying, selector.version or self.latest), PAYLOAD

    def read(self, underlying="X", **selector):
        return self.cache.get(underlying, SurfaceSelector(**selector), Call()).version.version

    def announce(self, number):
        self.cache.apply(SurfaceEntry(version=version("X", number), is_latest=True), PAYLOAD)


def test_the_least_recently_used_surface_goes_first():
    source = Source(cache_megabytes=1)
    for underlying in "ABACAB":
        source.read(underlying)
    assert source.fetched == ["A", "B", "C", "B"]


def test_an_event_that_comes_late_does_not_turn_the_latest_back():
    source = Source()
    source.announce(3)
    source.announce(2)
    assert (source.read(), source.fetched) == (3, [])


def test_a_caller_reads_its_own_write_before_the_event_comes():
    source = Source()
    source.announce(1)
    source.latest = 2
    assert [source.read(), source.read(min_version=2), source.read()] == [1, 2, 2]
    assert source.fetched == ["X"]


@pytest.mark.parametrize("is_pinned", [False, True])
def test_a_superseded_version_stays_only_if_it_was_asked_for_by_number(is_pinned):
    source = Source()
    source.announce(1)
    source.read(**({"version": 1} if is_pinned else {}))
    source.announce(2)
    assert source.read(version=1) == 1
    assert source.fetched == ([] if is_pinned else ["X"])


def test_cached_reads_go_on_while_misses_are_stuck():
    source = Source(max_concurrent_calls=4)
    source.announce(1)
    with source.cache.misses.slot(), source.cache.misses.slot():
        assert source.read() == 1
        with pytest.raises(ServiceError, match="limit"):
            source.read("OTHER")
