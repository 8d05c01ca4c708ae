import contextlib
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

from volsmith.cli.main import application
from volsmith.universe import launcher

# A network with only loopback, where whatever Ray might try can reach nothing.
SEALED = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
TRACED = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind", "-o"]


def universe(*arguments):
    return CliRunner().invoke(application(), ["universe", *map(str, arguments), "--pages", "0"])


def can_trace(log):
    return bool(shutil.which("unshare")) and not (
        subprocess.run([*SEALED, *TRACED, log, "true"], capture_output=True).returncode
    )


def test_failures_are_listed_and_fail_the_command_only_if_strict(names, write_quotes, tmp_path):
    quotes, out = write_quotes(tmp_path / "quotes.csv", *names[:2]), tmp_path / "out"
    result = universe(quotes, tmp_path / "absent.csv", "--out", out)
    assert result.exit_code == 0
    assert "Fitted 2 surfaces of 2 underlyings in process. 1 failed." in result.stdout
    assert "absent.csv" in result.stderr
    strict = universe(quotes, tmp_path / "absent.csv", "--out", out, "--strict", "--json")
    record = json.loads(strict.stdout)
    assert (strict.exit_code, record["fitted"], record["failed"], record["reused"]) == (1, 2, 1, 2)
    assert universe(tmp_path / "absent.csv", "--out", out).exit_code == 1


@pytest.mark.skipif(not launcher.is_installed(), reason="needs the ray extra")
def test_embedded_ray_gives_the_same_files_stays_on_loopback_and_leaves_nothing(
    names, series, write_quotes, contents, tmp_path
):
    quotes, log = write_quotes(tmp_path / "quotes.csv", *names, *series), tmp_path / "calls"
    universe(quotes, "--out", tmp_path / "here")
    watch = [*SEALED, *TRACED, log] if can_trace(log) else []
    program = Path(sys.executable).with_name("volsmith")
    arguments = ["universe", quotes, "--out", tmp_path / "there", "--workers", "2", "--pages", "1"]
    family, hosts = set(), set()
    with psutil.Popen([*watch, program, *arguments], stdout=subprocess.PIPE, text=True) as command:
        while command.poll() is None:
            with contextlib.suppress(psutil.Error):
                family.update(command.children(recursive=True))
                for process in command.children(recursive=True):
                    hosts.update(each.laddr.ip for each in process.net_connections())
            time.sleep(0.5)
        assert "on an embedded Ray with 2 workers. 0 failed." in command.stdout.read()
    assert contents(tmp_path / "there") == contents(tmp_path / "here")
    if watch:
        hosts.update(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]*)"', log.read_text()))
    assert hosts
    assert hosts <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    _, alive = psutil.wait_procs(family, timeout=30)
    assert not [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]
