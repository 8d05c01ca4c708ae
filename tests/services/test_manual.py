"""The examples of the gRPC page run, and the operations page lists every setting."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import volsmith
from tests.services.valid_requests import METHODS
from volsmith.wire.channel import SERVICE_CONFIG
from volsmith_services.runtime.settings import Settings

ROOT = Path(__file__).parents[2]
GRPC_PAGE = (ROOT / "docs/grpc.md").read_text()
WITH_TOOLS = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def example(words, server=None):
    blocks = re.findall(r"```\w+\n(.*?)```", GRPC_PAGE, re.DOTALL)
    (block,) = [block for block in blocks if words in block]
    return block.replace("localhost:50051", server.address) if server else block


def shell(script, folder):
    return subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=WITH_TOOLS, check=True, stdout=subprocess.PIPE
    ).stdout


@pytest.fixture(scope="module")
def demo_surface(server):
    names = {}
    exec(example("volsmith.Client(", server), names)
    return names["surface"]


def test_the_python_example_runs(demo_surface):
    assert isinstance(demo_surface, volsmith.Surface)


def test_the_buf_curl_example_gives_the_librarys_price(server, demo_surface, tmp_path):
    answer = json.loads(shell(example("buf curl", server), tmp_path))
    assert answer["price"] == demo_surface.price(5000, answer["years"], True)


def test_a_client_with_only_the_protos_gets_vols(server, demo_surface, tmp_path):
    (tmp_path / "protos").symlink_to(ROOT / "protos")
    shell(example("grpc_tools.protoc"), tmp_path)
    for package in ("volsmith", "volsmith/v1"):  # So that these hide the installed library.
        (tmp_path / "stubs" / package / "__init__.py").touch()
    proof = "import sys; assert 'numpy' not in sys.modules\n"
    (tmp_path / "stubs/client.py").write_text(example("omit_calibration", server) + proof)
    vols = json.loads("[" + shell("python stubs/client.py", tmp_path).decode().rpartition("[")[2])
    assert vols[-1] == pytest.approx(demo_surface.vol_by_delta(0.25, 1.0), rel=1e-9)


def test_the_pages_agree_with_the_code():
    assert json.loads(example("loadBalancingConfig")) == SERVICE_CONFIG
    assert [name for name in METHODS if f"`{name}`" not in GRPC_PAGE] == []
    operations = (ROOT / "docs/operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}`" not in operations] == []
