import pytest

from volsmith.errors import InputError
from volsmith.wire.channel import open_channel


@pytest.mark.parametrize("target", [50051, "50051", None, "", "localhost:1,"])
def test_a_target_that_is_not_an_address_is_bad_input(target):
    with pytest.raises(InputError, match="host:port"):
        open_channel(target)
