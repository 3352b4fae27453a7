"""Archiving, restoring and deleting when a file was edited, the command is killed, or the disk is full."""

import random
import re
import shutil
import subprocess
import sys
from contextlib import chdir, suppress
from pathlib import Path

import pytest
from support import COMMAND

import harness
from harness import InputError

pytestmark = pytest.mark.slow  # the study that they share takes some seconds

SIZE = {"name": "size", "switch": "--size ", "type": "i", "low": 1, "high": 3}
KEYS = {
    "name": "tuned",
    "kind": "tune",
    "instances": {"path": "data/*", "format": "opaque"},
    "solvers": {"name": "theirs", "target_runner": {"path": "runner", "parameters": [SIZE]}},
    "tune": {"max_runs": 40},
}
# Makes the call on copies of a workspace. It is killed before its first change to a file in the copy `1`, before its
# second in `2`, and so on until it gets through.
KILLER = """
import itertools, os, shutil, signal, sys
from harness.api import handover
call, argument, workspace, copies = sys.argv[1:]
CHANGES = {"os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.symlink", "os.chmod"}
for last in itertools.count(1):
    copy = shutil.copytree(workspace, f"{copies}/{last}", symlinks=True)
    if not os.fork():
        changes = itertools.count(1)
        def watch(event, arguments):
            if event in CHANGES and "locks" not in str(arguments[0]) and next(changes) == last:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(watch)
        getattr(handover, call)(argument, copy, quiet=True)
        os._exit(0)
    if (code := os.waitstatus_to_exitcode(os.wait()[1])) != -signal.SIGKILL:
        sys.exit(code)
"""


@pytest.fixture(scope="module")
def sent(tmp_path_factory, shared_ray):
    """A folder with the archives of `tuned`, and of `other`, which shares the file a.bin with it."""
    folder = tmp_path_factory.mktemp("faults")
    with chdir(folder):
        Path("data").mkdir()
        Path("data/a.bin").write_bytes(b"a")
        Path("data/b.bin").write_bytes(random.Random(0).randbytes(300_000))
        Path("runner").write_text("#!/bin/sh\necho $6\n")
        Path("runner").chmod(0o755)
        other = {"name": "other", "instances": {"path": "data/a.bin", "format": "opaque"}, "solvers": KEYS["solvers"]}
        for keys in (KEYS, other):
            harness.run_study(keys, quiet=True)
            harness.archive(keys["name"], out=f"{keys['name']}.zip", quiet=True)
    return folder


def restored(sent, workspace, *names):
    for name in names:
        harness.restore(sent / f"{name}.zip", workspace, quiet=True)
    return workspace


def contents(workspace):
    """Its studies with their numbers of runs, and its files and folders apart from the ledger and the locks."""
    paths = [
        path for path in workspace.rglob("*") if not re.search("locks|results.db", str(path.relative_to(workspace)))
    ]
    files = {str(path.relative_to(workspace)): path.is_file() and path.read_bytes() for path in paths}
    return harness.status(workspace=workspace)[["study", "runs"]].to_numpy().tolist(), files


def killed_at_each_step(call, argument, workspace):
    copies = workspace.with_name("killed")
    subprocess.run([sys.executable, "-c", KILLER, call, argument, workspace, copies], check=True, timeout=300)
    assert len(list(copies.iterdir())) > 8
    return sorted(copies.iterdir())


def edit(workspace, name):
    [link] = (workspace / "studies").rglob(name)
    link.chmod(0o644)
    link.write_bytes(b"edited")
    return link


def test_an_edited_or_lost_instance_is_not_archived(sent, tmp_path):
    work = restored(sent, tmp_path / "work", "other")
    (out := tmp_path / "out.zip").write_text("an earlier archive")
    stored = edit(work, "a.bin").resolve()
    with pytest.raises(InputError, match=r"a\.bin has changed.*Undo the edit.*No archive was written"):
        harness.archive("other", work, out=out)
    stored.rename(tmp_path / "away")
    with pytest.raises(InputError, match=r"a\.bin cannot be read.*No archive was written"):
        harness.archive("other", work, out=out)
    (tmp_path / "away").rename(stored)
    assert (sorted(tmp_path.iterdir()), out.read_text()) == ([out, work], "an earlier archive")

    assert harness.run_study("other", work, quiet=True).solved > 0  # as the message advises
    again = tmp_path / "again"
    harness.restore(harness.archive("other", work, out=out, quiet=True), again, quiet=True)
    assert [path.read_bytes() for path in (again / "studies").rglob("a.bin")] == [b"edited"]


def test_a_restored_study_does_not_get_the_edited_instance_of_another(sent, tmp_path):
    work = restored(sent, tmp_path / "work", "other")
    stored = edit(work, "a.bin").resolve()
    before = contents(work)
    with pytest.raises(InputError, match=rf"{stored}.*a\.bin.*was edited.*Nothing was restored"):
        restored(sent, work, "tuned")
    assert contents(work) == before


def test_repeating_a_killed_restore_finishes_it(sent, tmp_path):
    work = restored(sent, tmp_path / "work", "other")
    copies = killed_at_each_step("restore", sent / "tuned.zip", work)
    expected = contents(restored(sent, work, "tuned"))
    assert "reports/tuned/best.toml" in expected[1]
    for copy in copies:
        with suppress(InputError):  # it may have got through
            restored(sent, copy, "tuned")
        assert contents(copy) == expected, copy


def test_a_killed_restore_never_costs_an_edited_file(sent, tmp_path):
    for copy in killed_at_each_step("restore", sent / "tuned.zip", restored(sent, tmp_path / "work", "other")):
        if "tuned" in list(harness.status(workspace=copy)["study"]):
            (notes := copy / "studies" / "tuned" / "notes.txt").write_text("mine")
            harness.delete("tuned", copy)
            restored(sent, copy, "tuned")
            assert notes.read_text() == "mine"


def test_repeating_a_killed_delete_finishes_it(sent, tmp_path):
    work = restored(sent, tmp_path / "work", "other")
    studies, files = contents(work)
    for copy in killed_at_each_step("delete", "tuned", restored(sent, work, "tuned")):
        with suppress(InputError):  # it may have got through
            harness.delete("tuned", copy)
        assert contents(copy) == (studies, files | {"reports": False}), copy


def test_a_full_disk_refuses_an_archive_with_its_size_and_keeps_the_workspace(sent, tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("needs the right to make a mount namespace")
    before = contents(restored(sent, tmp_path / "work", "other"))
    script = """
        mkdir -p disk && mount -t tmpfs -o size=16m none disk && cp -a work disk || exit
        head -c $(( ($(df -k --output=avail disk | tail -1) - $2) * 1024 )) /dev/zero > disk/filler
        "$0" restore "$1" --workspace disk/work; code=$?
        cp -a disk/work "with-$2" && exit $code
    """

    def restore_with(free_kib):
        command = [*private, "sh", "-c", script, *COMMAND, sent / "tuned.zip", str(free_kib)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    for free_kib in (0, 200, 340, 380, 420):  # from no room at all to room for all but the ledger's rows
        done = restore_with(free_kib)
        said = re.fullmatch(r"Error: .*unpacks to 0\.4 MiB.* (\S+) MiB free.*Nothing was restored\n", done.stderr)
        assert said, (free_kib, done.stderr)
        assert contents(tmp_path / f"with-{free_kib}") == before
    assert restore_with(int(float(said[1]) * 1024)).returncode == 0


@pytest.mark.parametrize("runs_again", [False, True])
def test_deleting_keeps_an_instance_that_was_edited_through_its_link(sent, tmp_path, runs_again):
    work = restored(sent, tmp_path / "work", "other")
    link = edit(work, "a.bin")
    if runs_again:
        harness.run_study("other", work, quiet=True)
    harness.delete("other", work)
    assert (link.read_bytes(), list(link.parent.iterdir())) == (b"edited", [link])
    assert not list((work / "opaque").iterdir())


def test_repeating_a_killed_archive_removes_its_draft(sent, tmp_path):
    work = restored(sent, tmp_path / "work", "other")
    out = tmp_path / "out" / "other.zip"
    killed = "import os, sys, harness; os.replace = lambda *_: os._exit(9); harness.archive('other', *sys.argv[1:2], "
    subprocess.run([sys.executable, "-c", killed + "out=sys.argv[2])", work, out], timeout=60)
    [draft] = out.parent.iterdir()
    harness.archive("other", work, out=out.with_name("another.zip"), quiet=True).unlink()
    assert draft.exists()
    harness.archive("other", work, out=out, quiet=True)
    assert list(out.parent.iterdir()) == [out]


def test_archiving_warns_of_files_that_were_edited_since_the_study_ran(tmp_path, shared_ray, capfd):
    def warned(workspace):
        capfd.readouterr()
        harness.archive("shop", workspace, out=tmp_path / "shop.zip")
        return re.findall(r"Warning: (.*) has changed since the study ran", capfd.readouterr().err)

    text = 'instances = ["gen-4x3-1"]\nsolvers = ["ga"]\nbudget.evaluations = 10\nrepeats = 1\n'
    (file := tmp_path / "shop.toml").write_text(text)
    harness.run_study(file, tmp_path / "own", quiet=True)
    file.touch()
    assert warned(tmp_path / "own") == []
    file.write_text(text + "seed = 5")
    assert warned(tmp_path / "own") == [str(file)]

    work = restored(tmp_path, tmp_path / "work", "shop")
    assert warned(work) == []
    [shop] = (work / "studies").rglob("*.json")
    for seed in (2, 3):
        harness.write_instance(harness.generate(4, 3, seed=seed), shop)
        assert warned(work) == [str(shop)]
        harness.run_study("shop", work, quiet=True)
        assert warned(work) == []
