"""Opaque instances as files: how they are named and identified, and that they go wherever their study goes."""

import shutil
import tracemalloc
from pathlib import Path

import pytest

import harness
from harness import InputError
from instances import opaque
from instances.opaque import file_of
from studies.file.stages import StudyFileStages

SIZE = {"name": "size", "command": ["sh", "-c", 'wc -c < "$0"', "{instance}"]}
KEYS = {"name": "s", "instances": {"path": "data/*", "format": "opaque"}, "solvers": SIZE, "repeats": 1}


@pytest.fixture
def data(tmp_path, monkeypatch):
    (folder := tmp_path / "sender" / "data").mkdir(parents=True)
    (folder / "a.txt").write_bytes(b"\xff\x00 no text")
    (folder / "b c.txt").write_text("")
    monkeypatch.chdir(folder.parent)
    return folder


def instances(keys=KEYS):
    return StudyFileStages(keys).planned[0].instances


def test_an_instance_is_identified_by_its_content_and_named_for_its_file(data):
    before, _ = instances()
    (data / "a.txt").rename(data / "a2.dat")
    renamed, _ = instances()
    (data / "a2.dat").write_bytes(b"\xff\x00 no test")
    edited, _ = instances()
    assert (before.name, renamed.name) == ("a", "a2")
    assert before.digest == renamed.digest != edited.digest
    with pytest.raises(harness.ShoptuneError, match=r"a2\.dat was changed or removed"):
        file_of(renamed).check_here()


MISTAKES = [
    ({"solvers": "ga", "budget": {"seconds": 1}}, r"solvers\[0\].name: ga solves job shops"),
    ({"instances": [KEYS["instances"], "gen-3x3-1"]}, r"instances\[1\]: either all instances"),
    ({"instances": {"path": "data", "format": "opaque"}}, "is a folder"),
    ({"instances": {"format": "opaque"}}, "either a `path` or a `text`"),
    ({"objective": "cost"}, "objective: this is for shops"),
    ({"instances": "gen-3x3-1", "budget": {"seconds": 1}, "maximise": True}, "maximise: this is for opaque"),
    ({"solvers": {"name": "x", "command": ["echo", "{instance}", "{seconds}"]}}, "budget: .*the study has no budget"),
]


@pytest.mark.parametrize(("change", "message"), MISTAKES)
def test_a_mistake_is_refused_with_its_key(data, change, message):
    with pytest.raises(InputError, match=message):
        instances(KEYS | change)


def test_a_file_beyond_the_limit_is_refused(data, monkeypatch):
    monkeypatch.setattr(opaque, "MAX_OPAQUE_BYTES", 5)
    with pytest.raises(InputError, match=r"a\.txt: larger than the limit"):
        instances()


def test_a_large_file_is_run_archived_restored_and_deleted_without_being_held(data, tmp_path, shared_ray):
    size = 2**27
    with (data / "large.bin").open("wb") as file:
        file.truncate(size)
    expected = {"a": 10, "b c": 0, "large": size}
    runs = harness.run_study(KEYS | {"maximise": True}, quiet=True).runs
    assert dict(zip(runs["instance"], runs["value"], strict=True)) == expected
    tracemalloc.start()
    try:
        instances()
        harness.restore(harness.archive("s", out=tmp_path / "s.zip"), tmp_path / "first", quiet=True)
        assert tracemalloc.get_traced_memory()[1] < size / 4
    finally:
        tracemalloc.stop()

    shutil.rmtree(data)
    work = shutil.move(tmp_path / "first", tmp_path / "moved")
    again = harness.replay("s", workspace=work, instance="large")
    assert (again.confirmed, again.value) == (True, size)
    assert harness.run_study("s", work, quiet=True).solved == 0
    assert harness.plan_study("s")["finished"] == 3  # in the sender's workspace, from its own copy
    harness.delete("s", work)
    assert [*(work / "opaque").iterdir(), *(work / "studies").iterdir()] == []


def test_a_target_runner_replays_beside_its_programs_and_under_the_files_name(data, shared_ray):
    Path("runner").write_text("#!/bin/sh\n. ./program\n")
    Path("runner").chmod(0o755)
    Path("program").write_text("case $4 in *a.txt*) echo 7 ;; *) echo 9 ;; esac\n")
    size = {"name": "size", "switch": "--size ", "type": "i", "low": 1, "high": 3}
    solver = {"name": "theirs", "target_runner": {"path": "runner", "parameters": [size]}}
    harness.run_study(KEYS | {"solvers": solver}, quiet=True)
    again = harness.replay("s", instance="a")
    assert (again.confirmed, again.value) == (True, 7)
