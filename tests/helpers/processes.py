"""A driver in the background, and the studies that the fault tests disturb."""

import os
import subprocess
from contextlib import suppress

import psutil
from support import COMMAND, DirectRunner, conduct, main_value, wait_for, write_study

import harness
from studies.file.loading import load_study

BENCHMARK = """instances = ["gen-8x5-1", "gen-8x5-2"]
repeats = 15
budget = { evaluations = 300000 }
[[solvers]]
name = "ga-vns"
[[solvers]]
name = "hdpso"
"""
GATED = """
import os, time
from shoptune import Choice, Solution, tunable

@tunable(gate=Choice(["none", "a", "b"], "none"))
def solve(instance, params, budget, seed):
    if params["gate"] != "none":
        open(f"{FOLDER}/{params['gate']}.reached", "w").close()
        while not os.path.exists(f"{FOLDER}/{params['gate']}.open"):
            time.sleep(0.05)
    return Solution([0], [0], [0])
"""
_SOLVED = {}


def write_gated_solver(folder):
    """For one-operation shops. With the gate `a`, a run leaves the file a.reached, and lasts until a.open exists."""
    (folder / "gated.py").write_text(f"FOLDER = {str(folder)!r}{GATED}")


def write_gated_study(folder, gates, repeats=1):
    write_gated_solver(folder)
    solvers = "".join(f'[[solvers]]\nname = "gated:solve"\nlabel = "{g}"\nparams.gate = "{g}"\n' for g in gates)
    write_study(folder, f'instances = ["gen-1x1-1"]\nrepeats = {repeats}\nbudget.evaluations = 1\n{solvers}')


def nap_study(repeats, seconds="0.2"):
    """The text of a study whose runs sleep. `seconds` is expanded by the shell."""
    return f"""instances = ["gen-2x2-1"]
repeats = {repeats}
budget.evaluations = 1
[[solvers]]
name = "nap"
command = ["sh", "-c", "sleep {seconds}; echo Cmax 1000", "{{instance}}"]
result = 'Cmax ([0-9]+)'
"""


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Driver:
    def __init__(self, folder, *arguments, prefix=(), env=None):
        self.folder, self.family = folder, set()
        self.log = folder / "driver.log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*prefix, *COMMAND, "run", "study.toml", *arguments],
                cwd=folder,
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}),
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in [*self.descendants(), self.process]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    def descendants(self):
        if self.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                self.family |= set(psutil.Process(self.process.pid).children(recursive=True))
        return [process for process in self.family if alive(process)]

    def runs(self):
        with suppress(harness.InputError):
            return harness.status("study", self.folder / "shoptune-work")["runs"].item()
        return 0

    def wait_for_runs(self, count):
        wait_for(lambda: self.runs() >= count or self.process.poll() is not None, seconds=200)
        assert self.process.poll() is None, self.log.read_text()
        self.descendants()

    def wait_for_message(self, text):
        wait_for(lambda: text in self.log.read_text() or self.process.poll() is not None, seconds=200)
        assert text in self.log.read_text()

    def finish(self, code=0, seconds=300):
        assert self.process.wait(seconds) == code, f"it ended with {self.process.returncode}:\n{self.log.read_text()}"
        wait_for(lambda: not self.descendants(), seconds=60)
        assert "Traceback" not in self.log.read_text(), self.log.read_text()
        return self.log.read_text()


def assert_undisturbed(folder, workspace="shoptune-work"):
    """The export is what the study gives in one process with no Ray, no ledger and no faults. Returns it."""
    runner = DirectRunner(_SOLVED)
    conduct(load_study(folder / "study.toml"), runner)
    expected = [
        (
            slot.stage,
            slot.label,
            request.instance.name,
            request.seed,
            slot.trial or 0,
            main_value(runner.outcome(request)),
        )
        for request, slot in runner.submitted
    ]
    export = harness.export("study", folder / workspace)
    columns = export[["stage", "solver", "instance", "seed", "trial", "makespan"]].fillna({"trial": 0})
    assert sorted(columns.itertuples(index=False, name=None)) == sorted(expected)
    references = (
        runner.references
        | export[export["reference_source"] == "study"].groupby("instance")["makespan"].min().to_dict()
    )
    assert (export["reference"] == export["instance"].map(references)).all()
    return export
