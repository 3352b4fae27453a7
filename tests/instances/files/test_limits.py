import gzip
import resource
import subprocess

import pytest
from support import COMMAND

from instances.formats.reading import read_instance


def cap_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        (b"1 1\n", b"1 " * 2**19, "larger than the limit of 256 MiB"),
        (b"1000000000 5\n1 1 0 1\n", b"", "from 1 to 1,000,000"),
        (b"1 5\n999999999999 1 0 1\n", b"", "up to 1,000,000"),
        (b'{"jobs": [', b"[]," * 50_000, "more entries than the limit"),
    ],
    ids=["unpacked size", "jobs", "operations", "JSON entries"],
)
def test_past_a_limit_a_file_is_refused_under_a_memory_cap(tmp_path, start, filler, message):
    (tmp_path / "huge.gz").write_bytes(gzip.compress(start) + gzip.compress(filler) * 300)
    command = [*COMMAND, "instances", "show", tmp_path / "huge.gz"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap_memory)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_100_000_operations_with_5_million_options_are_read(tmp_path):
    operation = " 50" + "".join(f" {machine} 7" for machine in range(50))
    (tmp_path / "large.txt").write_text("1000 50\n" + f"100{operation * 100}\n" * 1000)
    instance = read_instance(tmp_path / "large.txt")
    assert (instance.operations, len(instance.option_time)) == (100_000, 5_000_000)
