"""Archives, restoring and deleting, on a study with its own code, instance files and parameter file."""

import hashlib
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pandas as pd
import pytest
from support import EXAMPLE, ROOT, shoptune, write_study

import harness
from harness import InputError
from tracking.ledger.handover.tables import LOCAL_TABLES, TABLES
from tracking.workspace import Workspace

SOLVER = """
import os, pathlib, shoptune
from handover_tools import reverse
if marker := os.environ.get("HANDOVER_MARKER"):
    pathlib.Path(marker).touch()

@shoptune.tunable(backwards=shoptune.Choice([False, True], False))
def solve(instance, params, budget, seed):
    jobs = [job for job, length in enumerate(instance.job_lengths) for _ in range(length)]
    firsts = [[instance.options(job, k)[0] for k in range(n)] for job, n in enumerate(instance.job_lengths)]
    return shoptune.Decoder(instance).solution(reverse(jobs) if params["backwards"] else jobs, firsts)
"""
PROGRAM = "import sys\nprint('makespan', 900 + int(sys.argv[2]) % 7)\n"
STUDY = """
instances = ["../data/*.json", "gen-4x3-1"]
budget = { evaluations = 10 }
repeats = 2
[[solvers]]
name = "handover_solver:solve"
label = "mine"
params = "../tuned/best.toml"
[[solvers]]
name = "prints"
command = ["{python}", "../bin/prints.py", "{instance}", "{seed}"]
result = 'makespan (\\d+)'
"""


@pytest.fixture(scope="module")
def sent(tmp_path_factory, shared_ray):
    """A folder with an archive and a copy of the workspace. The sender's own folder is gone."""
    root = tmp_path_factory.mktemp("handover")
    home = root / "sender"
    for path, text in {
        "study/handover_solver.py": SOLVER,
        "study/handover_tools.py": "def reverse(jobs):\n    return jobs[::-1]\n",
        "bin/prints.py": PROGRAM,
        "tuned/best.toml": "[params]\nbackwards = true\n",
        "data/example.json": EXAMPLE.read_text(),
    }.items():
        (home / path).parent.mkdir(parents=True, exist_ok=True)
        (home / path).write_text(text)
    result = harness.run_study(write_study(home / "study", STUDY, "mine"), home / "work", quiet=True)
    assert (result.count, result.failed) == (8, 0)
    harness.archive("mine", home / "work", out=root / "mine.zip")
    shutil.copytree(home / "work", root / "copied")
    shutil.rmtree(home)
    return root


def repack(source, target, change):
    """With right checksums, as a forger would make it."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members.pop("manifest.json"))
    change(members, manifest)
    manifest["members"] = {name: hashlib.sha256(content).hexdigest() for name, content in members.items()}
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return target


def replacing(member, old, new):
    def change(members, manifest):
        assert old in members[member]
        members[member] = members[member].replace(old, new)

    return change


def dump(workspace):
    with closing(sqlite3.connect(workspace / "results.db")) as ledger:
        return list(ledger.iterdump())


def test_a_restored_study_exports_replays_and_runs_without_the_sender(sent, tmp_path):
    shoptune("restore", sent / "mine.zip", cwd=tmp_path, env={"HANDOVER_MARKER": str(tmp_path / "ran")})
    assert [path.name for path in tmp_path.iterdir()] == ["shoptune-work"]
    work = tmp_path / "shoptune-work"
    pd.testing.assert_frame_equal(harness.export("mine", work), harness.export("mine", sent / "copied"))
    for solver in ("mine", "prints"):
        again = harness.replay("mine", workspace=work, solver=solver)
        assert (again.confirmed, again.caveat) == (True, None)
    result = harness.run_study("mine", work, quiet=True)
    assert (result.count, result.solved, result.unsent) == (8, 0, 0)

    [file] = (work / "studies").rglob("mine.toml")
    file.write_text(file.read_text().replace("repeats = 2", "repeats = 3"))
    result = harness.run_study("mine", work, quiet=True)
    assert (result.count, result.solved, result.failed) == (12, 4, 0)


def test_a_copied_workspace_replays_and_offers_a_study_with_its_parameters(sent):
    assert harness.replay("mine", workspace=sent / "copied", solver="mine").confirmed
    assert harness.plan_study("mine", sent / "copied")["finished"] == 8
    with closing(sqlite3.connect(sent / "copied" / "results.db")) as ledger:
        [text] = ledger.execute("SELECT text FROM studies").fetchone()
    assert "backwards = true" in text
    assert "best.toml" not in text


def test_an_archive_holds_the_versions_and_not_the_senders_path(sent):
    with zipfile.ZipFile(sent / "mine.zip") as archive:
        assert json.loads(archive.read("manifest.json"))["versions"]["shoptune"] == harness.__version__
        assert not any(str(sent).encode() in archive.read(name) for name in archive.namelist())


def test_every_table_of_the_ledger_is_archived_or_known_to_stay(sent):
    with closing(sqlite3.connect(sent / "copied" / "results.db")) as ledger:
        names = {name for [name] in ledger.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    assert names <= {table.name for table in TABLES + LOCAL_TABLES} | {"files"}


FORGERIES = {
    "a path that leaves": (lambda members, _: members.update({"study/../../../x": b""}), "stay inside"),
    "an absolute path": (lambda members, _: members.update({"/x": b""}), "stay inside"),
    "a stray file": (lambda members, _: members.update({"results.db": b""}), "does not belong"),
    "a file as a folder": (lambda members, _: members.update({"study/bin": b""}), "one name"),
    "a bomb": (lambda members, _: members.update({"study/zeros": bytes(2**27)}), "too large"),
    "a name that leaves": (lambda _, manifest: manifest.update(studies=["../x"]), "plain name"),
    "a later format": (lambda _, manifest: manifest.update(format="shoptune-archive/2"), "upgrade"),
    "no results": (lambda members, _: members.pop("ledger/results.jsonl"), "is missing"),
    "no studies": (lambda members, _: members.pop("ledger/studies.jsonl"), "damaged"),
    "another column": (replacing("ledger/runs.jsonl", b'"label"', b'"x) --"'), "expected the columns"),
    "a wrong type": (replacing("ledger/runs.jsonl", b'"current"', b"[1]"), "runs.jsonl, near line"),
    "an unknown kind": (replacing("ledger/studies.jsonl", b"benchmark", b"other"), "later release"),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_faulty_archive_is_refused_whole(sent, tmp_path, forgery):
    change, cause = FORGERIES[forgery]
    forged = repack(sent / "mine.zip", tmp_path / "forged.zip", change)
    with pytest.raises(InputError, match=f"forged.zip: .*{cause}.*Nothing was restored"):
        harness.restore(forged, tmp_path / "work")
    assert list(tmp_path.iterdir()) == [forged]


def test_a_changed_byte_anywhere_is_refused_or_changes_nothing(sent, tmp_path):
    whole = (sent / "mine.zip").read_bytes()
    refused = 0
    for place in range(0, len(whole), len(whole) // 60):
        (tmp_path / "bad.zip").write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            harness.restore(tmp_path / "bad.zip", tmp_path / str(place), quiet=True)
        except InputError:
            refused += 1
            assert not (tmp_path / str(place)).exists()
        else:  # a time stamp, for example
            assert harness.export("mine", tmp_path / str(place)).equals(harness.export("mine", sent / "copied"))
    assert refused > 40


def test_restoring_overwrites_neither_a_study_nor_a_result(sent, tmp_path):
    work = tmp_path / "work"
    harness.restore(sent / "mine.zip", work, quiet=True)
    with closing(sqlite3.connect(work / "results.db")) as ledger, ledger:
        ledger.execute("UPDATE results SET makespan = makespan + 1")
    before = dump(work)
    with pytest.raises(InputError, match="already has a study named 'mine'"):
        harness.restore(sent / "mine.zip", work)

    def rename(members, manifest):
        replacing("ledger/studies.jsonl", b',"mine",', b',"other",')(members, manifest)
        manifest.update(name="other", studies=["other"])

    with pytest.raises(InputError, match="another result"):
        harness.restore(repack(sent / "mine.zip", tmp_path / "other.zip", rename), work)
    assert dump(work) == before
    assert [path.name for path in (work / "studies").iterdir()] == ["mine"]


@pytest.mark.parametrize("release", ["workspace-v1", "workspace-v2"])
def test_studies_of_earlier_releases_can_be_handed_over(tmp_path, release):
    old = shutil.copytree(ROOT / "tests" / "released" / release, tmp_path / "old")
    for name in harness.status(workspace=old)["study"]:
        new = tmp_path / f"new-{name}"
        harness.restore(harness.archive(name, old, out=tmp_path / "old.zip", quiet=True), new, quiet=True)
        pd.testing.assert_frame_equal(harness.export(name, new), harness.export(name, old))


@pytest.mark.slow
def test_deleting_asks_first_and_keeps_shared_runs(tmp_path, shared_ray):
    work = tmp_path / "shoptune-work"
    keys = {"instances": ["gen-4x3-1"], "budget": {"evaluations": 50}, "repeats": 2}
    harness.run_study(keys | {"name": "both", "solvers": ["ga", "hdpso"]}, work, quiet=True)
    one = harness.run_study(keys | {"name": "one", "solvers": ["ga"]}, work, quiet=True)
    asked = shoptune("delete", "both", cwd=tmp_path, code=1, prefix=["sh", "-c", 'echo n | "$@"', "sh"])
    assert "2 runs are kept" in asked.stderr
    with Workspace(work).driving("one"), pytest.raises(InputError, match="'one' is running"):
        harness.delete("both", work)
    assert len(harness.export("both", work)) == 4

    shoptune("delete", "both", cwd=tmp_path, prefix=["sh", "-c", 'echo y | "$@"', "sh"])
    assert list(harness.status(workspace=work)["study"]) == ["one"]
    assert not (work / "reports" / "both").exists()
    pd.testing.assert_frame_equal(harness.export("one", work), one.runs)
    again = harness.run_study(keys | {"name": "both", "solvers": ["ga", "hdpso"]}, work, quiet=True)
    assert again.solved == 2

    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{work / 'mlflow.db'}")
    for name, count in [("both", 4), ("one", 2)]:
        experiment = client.get_experiment_by_name(name).experiment_id
        assert len(client.search_runs([experiment], "tags.`shoptune.kind` = 'run'")) == count


@pytest.mark.slow
def test_a_file_of_stages_goes_whole(tmp_path, shared_ray):
    tuning = {"name": "tuning", "kind": "tune", "instances": "gen-4x3-1", "solvers": "ga", "tune": {"max_runs": 40}}
    final = {"solvers": [{"winners_of": "tuning"}, "hdpso"], "repeats": 1}
    keys = {"name": "fair", "budget": {"evaluations": 30}, "instances": "gen-4x3-2", "stages": [tuning, final]}
    harness.run_study(keys, tmp_path / "a", quiet=True)
    harness.restore(harness.archive("fair", tmp_path / "a", out=tmp_path / "fair.zip"), tmp_path / "b", quiet=True)
    assert (tmp_path / "b" / "reports" / "fair.tuning.ga" / "best.toml").exists()
    result = harness.run_study("fair", tmp_path / "b", quiet=True)
    assert [stage.solved for stage in result.stages.values()] == [0, 0]
    harness.delete("fair", tmp_path / "b")
    assert not [line for line in dump(tmp_path / "b") if line.startswith("INSERT")]
    assert not list((tmp_path / "b" / "studies").iterdir())

    import optuna

    assert optuna.get_all_study_names(f"sqlite:///{tmp_path / 'b' / 'optuna.db'}") == []
