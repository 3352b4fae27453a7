"""From a scenario file to the keys of a tuning study, whose errors name the scenario's own lines."""

import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from instances.errors import unknown
from instances.files.access import read_text
from instances.files.encodings import one_line
from solver.custom.bundle import Pinned, files_under
from solver.custom.irace.scripts import missing_interpreter
from solver.keys import stable_hash
from studies.file.document import Document, KeyPath, PlacedError
from studies.file.irace.instance_lists import Listed, missing_instances, read_instances
from studies.file.irace.lines import MAX_BYTES, Origin
from studies.file.irace.settings import REFUSED, UNUSED, USED, Settings
from studies.file.irace.space import ScenarioSpace

_DEFAULT_FILES = {"parameterFile": "parameters.txt", "targetRunner": "target-runner"}
_ARGUMENTS = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
_SOLVER = ("solvers", 0)
_RUNNER = (*_SOLVER, "target_runner")
_F_TESTS = ("f-test", "friedman")
_T_TESTS = ("t-test", "t-test-holm", "t-test-bonferroni", "t.none", "t.holm", "t.bonferroni")
_WEEK = 7 * 24 * 3600  # irace sets no limit on a run, and we need one
_SPARE_SECONDS = 10
_MOST_COVERED_BYTES = 16 * 2**20
_CAMEL_CASE = [name for name in (*USED, *UNUSED, *REFUSED) if not name.islower()]
_IRACE_SETTING = re.compile(rf"^[ \t]*(?:{'|'.join(_CAMEL_CASE)})[ \t]*(?:=|<-)", re.MULTILINE)
# The target runner is checked as a whole, so only the cause says which line is to blame.
_NAMED_IN_ERROR = re.compile(r"the (?:parameter|condition of|bounds of) (\w+):|the target runner's command line")
_STUDY_KEY = re.compile(r"^[ \t\[]*(?:solvers|stages)\b", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class Scenario(Document):
    """The study that an irace scenario stands for.

    Attributes:
        origins: The line behind each place in the study's keys.
        notes: What to tell the user before it runs.
        defaults: A sentence that says what the verdict means by "the defaults".
        cores: What the scenario's `parallel` runs need together.
        obstacle: Why the runner cannot start on this machine. A cluster's nodes may still be able to start it.
    """

    origins: Mapping[KeyPath, Origin] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    defaults: str = ""
    cores: int | None = None
    obstacle: str | None = None

    def check_runs_here(self) -> None:
        """Raises if the runner cannot start on this machine."""
        if self.obstacle:
            raise self.error(f"{self.obstacle}; install it, or correct that line", *_RUNNER, "path")

    def error(self, cause: str, *place: str | int) -> PlacedError:
        if named := _NAMED_IN_ERROR.match(cause):
            place = (*_RUNNER, "parameters", named[1]) if named[1] else (*_RUNNER, "cmdline")
        while place and place not in self.origins:
            place = place[:-1]
        return self.origins.get(place, Origin(self.path)).error(cause)


def is_scenario(path: Path) -> bool:
    """Whether the file at `path` is meant for irace. A study file need not end in .toml, so its content counts."""
    if path.suffix.lower() == ".toml" or not os.path.isfile(path):
        return False
    text = read_text(path, MAX_BYTES)
    return not _STUDY_KEY.search(text) and bool(_IRACE_SETTING.search(text) or "scenario" in path.name.lower())


def read_scenario(path: Path, solver_version: str | None = None, options: Mapping[str, str] = {}) -> Scenario:
    """Reads the scenario at `path`, and the files that it names. `solver_version` becomes part of every run's key.

    `options` are those of irace's command line. Each `--seed` makes a study of its own, as scripts try several.
    """
    settings = Settings(path, options)
    suffix = f"-seed{settings.whole('seed')}" if options.get("--seed") else ""
    return _Reader(settings, solver_version).scenario(_study_name(path) + suffix)


class _Reader:
    """Gathers a study's keys, with the lines that they come from, and notes for the user."""

    def __init__(self, settings: Settings, solver_version: str | None) -> None:
        self._settings = settings
        self._version = solver_version
        self._folder = settings.path.parent
        self._home = _home(settings)
        self._exec_dir = settings.file("execDir") or self._home
        self._origins: dict[KeyPath, Origin] = {}
        self._notes: list[str] = []
        self._obstacle: str | None = None

    def scenario(self, name: str) -> Scenario:
        settings = self._settings
        parameter_file = self._file("parameterFile")
        space = ScenarioSpace(settings, parameter_file)
        self._origins["tune",] = Origin(parameter_file)
        self._notes += space.notes
        tune = self._tune(space)
        training, test = read_instances(settings, self._home)
        if missing := missing_instances(training + test, self._exec_dir):
            more = f", nor for {len(missing) - 1} more" if missing[1:] else ""
            self._notes.append(f"{missing[0].origin}: there is no file for the instance {missing[0].word}{more}.")
        data: dict[str, Any] = {"name": name, "kind": "tune", "repeats": 1}
        if (seed := settings.whole("seed")) is not None:
            data["seed"] = seed
        data["timeout"] = self._timeout()
        if cause := self._why_plain(self._test_type()):
            data["score"] = "mean"
            self._notes.append(f"Configurations are compared by their mean cost, since the scenario has {cause}.")
        for key, instances in [("instances", training), ("test_instances", self._unseen(training, test))]:
            self._origins |= {(key, index): listed.origin for index, listed in enumerate(instances)}
            data[key] = [listed.entry() for listed in instances]
        data |= {"solvers": [self._solver(space, training + test)], "tune": tune}

        if unused := settings.unused():
            self._notes.append(f"Unused, since they only steer irace itself: {', '.join(unused)}.")
        defaults = _defaults_note(space)
        notes = (*self._notes, defaults)
        text = "".join(f"# {one_line(note)}\n" for note in notes) + tomli_w.dumps(data)
        cores = settings.whole("parallel")
        if each := settings.whole(".shoptune.cores"):
            cores = each * (cores or 1)
        return Scenario(
            settings.path,
            text,
            data,
            origins=self._origins,
            notes=notes,
            defaults=defaults,
            cores=cores,
            obstacle=self._obstacle,
        )

    def _file(self, name: str) -> Path:
        return self._settings.file(name) or self._home / _DEFAULT_FILES[name]

    def _tune(self, space: ScenarioSpace) -> dict[str, Any]:
        settings = self._settings
        runs = max(settings.whole("maxExperiments") or 0, settings.whole("minExperiments") or 0)
        seconds = settings.number("maxTime")
        if runs and seconds:
            raise settings.error("maxTime", "give either this or maxExperiments, not both")
        if not runs and not seconds:
            raise settings.error("maxExperiments", "the scenario has no budget; set this, or maxTime")
        if runs and not settings.whole("maxExperiments"):
            self._notes.append(f"minExperiments is taken as the budget: {runs} runs.")
        tune: dict[str, Any] = {"max_runs": runs} if runs else {"max_time": seconds}
        self._origins["tune", "max_runs"] = settings.origin("maxExperiments")
        self._origins["tune", "max_time"] = settings.origin("maxTime")
        tune["sample_instances"] = True
        if settings.flag("deterministic"):
            tune["deterministic"] = True
        if others := space.starts[1:]:  # the first one is the defaults
            tune["start"] = [start.values for start in others]
            self._origins |= {("tune", "start", index): start.origin for index, start in enumerate(others)}
        return tune

    def _test_type(self) -> str:
        test = (self._settings.text("testType") or _F_TESTS[0]).lower()
        if test not in _F_TESTS + _T_TESTS:
            raise self._settings.error("testType", unknown("test", test, _F_TESTS + _T_TESTS))
        return test

    def _why_plain(self, test: str) -> str | None:
        """The setting by which irace goes by the mean cost, and not by ranks. `test` is its `testType`."""
        if self._is_capping():
            return "capping"
        if self._settings.number("boundPar") not in (None, 1):
            return "boundPar"
        return "a t-test" if test in _T_TESTS else None

    def _is_capping(self) -> bool:
        settings = self._settings
        capping = settings.flag("capping")
        return bool(settings.number("boundMax") and settings.number("maxTime")) if capping is None else capping

    def _timeout(self) -> float:
        attempts = 1 + (self._settings.whole("targetRunnerRetries") or 0)
        seconds = self._settings.number("targetRunnerTimeout")
        return seconds * attempts + _SPARE_SECONDS if seconds else _WEEK

    def _unseen(self, training: list[Listed], test: list[Listed]) -> list[Listed]:
        """irace lets a test use training instances. Our verdict would then claim too much."""
        seen = {listed.identity() for listed in training}
        unseen = [listed for listed in test if listed.identity() not in seen]
        if len(unseen) < len(test):
            self._notes.append(
                f"{len(test) - len(unseen)} of the {len(test)} test instances are also training instances. "
                "They are left out of the test, which needs instances that the search never saw."
            )
        return unseen

    def _solver(self, space: ScenarioSpace, instances: list[Listed]) -> dict[str, Any]:
        solver: dict[str, Any] = {"name": "target-runner"}
        if versions := [part for part in (self._version, self._digest_of_folders(instances)) if part is not None]:
            solver["version"] = " ".join(versions)
        for key, read in [("cores", self._settings.whole), ("memory", self._settings.text)]:
            if (need := read(f".shoptune.{key}")) is not None:  # to irace, it is a variable of the user's own
                solver[key] = need
                self._origins[*_SOLVER, key] = self._settings.origin(f".shoptune.{key}")
        if space.forbidden:
            solver["forbidden"] = [text for text, _ in space.forbidden]
            self._origins[*_SOLVER, "forbidden"] = space.forbidden[0][1]
        runner = self._runner() | self._bound()
        self._origins |= {(*_RUNNER, "parameters", table["name"]): origin for table, origin in space.parameters}
        solver["target_runner"] = runner | {"parameters": [table for table, _ in space.parameters]}
        self._notes.append(
            f"The runner {self._file('targetRunner')} is called in {os.path.abspath(self._exec_dir)}. "
            "To declare a new version of it, give --solver-version TEXT."
        )
        if files := self._files_behind_texts(instances):
            solver["files"] = files
        return solver

    def _runner(self) -> dict[str, Any]:
        settings = self._settings
        path = self._program("targetRunner") or self._file("targetRunner")
        launcher = self._program("targetRunnerLauncher")
        if not os.path.isfile(path):
            raise settings.error("targetRunner", f"{path}: no such file")
        if not launcher and not os.access(path, os.X_OK):
            raise settings.error("targetRunner", f"{path} is not executable; allow that with chmod +x")
        with settings.origin("targetRunner").blamed("targetRunner"):
            missing = missing_interpreter(launcher or path, self._exec_dir)
        if missing:
            self._obstacle = f"{launcher or path} cannot start here: its first line names {missing}, which is missing"
            self._notes.append(f"{self._obstacle}.")
        if not self._exec_dir.exists():
            self._notes.append(f"The execDir {self._exec_dir} does not exist, and will be made.")
        cmdline = settings.text("targetCmdline")
        if launcher and (of_irace_3 := settings.text("targetRunnerLauncherArgs")):
            cmdline = of_irace_3.replace("{targetRunnerArgs}", cmdline or _ARGUMENTS)
        given = {
            "path": ("targetRunner", self._from_folder(path)),
            "exec_dir": ("execDir", self._from_folder(self._exec_dir)),
            "launcher": ("targetRunnerLauncher", launcher and self._from_folder(launcher)),
            "cmdline": ("targetCmdline", cmdline),
            "timeout": ("targetRunnerTimeout", settings.number("targetRunnerTimeout")),
            "retries": ("targetRunnerRetries", settings.whole("targetRunnerRetries")),
            "needs_time": ("maxTime", bool(settings.number("maxTime"))),
            "min_time": ("minMeasurableTime", settings.number("minMeasurableTime")),
        }
        self._origins |= {(*_RUNNER, key): settings.origin(name) for key, (name, _) in given.items()}
        return {key: value for key, (_, value) in given.items() if value}

    def _program(self, name: str) -> Path | None:
        """A bare name may also be on the PATH."""
        path = self._settings.file(name)
        text = self._settings.text(name) or ""
        if path and not os.path.isfile(path) and os.sep not in text and (found := shutil.which(text)):
            return Path(found)
        return path

    def _from_folder(self, path: Path) -> str:
        """Relative if it lies in the scenario's folder, since a copy of the study then finds it in its own."""
        whole = Path(os.path.abspath(path))
        folder = os.path.abspath(self._folder)
        return str(whole.relative_to(folder) if whole.is_relative_to(folder) else whole)

    def _bound(self) -> dict[str, Any]:
        settings = self._settings
        bound = settings.number("boundMax")
        capping = self._is_capping()
        if not bound:
            if capping:
                raise settings.error("capping", "this needs a boundMax above 0")
            return {}
        note = f"boundMax = {bound:g} is passed to every run as a fixed bound; shoptune does no adaptive capping."
        keys = {"bound": int(bound) if bound.is_integer() else bound}
        self._origins[*_RUNNER, "bound_penalty"] = settings.origin("boundPar")
        if capping and (penalty := settings.number("boundPar")) not in (None, 1):
            keys["bound_penalty"] = penalty
            note += f" A run that reaches it costs {bound * penalty:g}."
        self._notes.append(note)
        return keys

    def _digest_of_folders(self, instances: list[Listed]) -> str | None:
        """Of the files in the instances that are folders, if any are. It counts as the runner's version."""
        paths = {self._exec_dir / listed.word: listed.origin for listed in instances if listed.word}
        digests = []
        for folder in sorted(filter(os.path.isdir, paths)):
            with paths[folder].blamed():
                files = sorted(files_under(folder))
                digests.append([(str(file.relative_to(folder)), Pinned.of(file).digest) for file in files])
        if not digests:
            return None
        self._notes.append(
            "Instances are folders: once a file in any of them is added or changed, all runs are made anew."
        )
        return stable_hash(digests)[:16]

    def _files_behind_texts(self, instances: list[Listed]) -> list[str]:
        """Instances with a relative path, which the runner must get as it is written. They count as its own files."""
        paths = {self._exec_dir / listed.word for listed in instances if not os.path.isabs(listed.word)}
        files = sorted(Path(os.path.abspath(path)) for path in paths if os.path.isfile(path))
        folder = Path(os.path.abspath(self._folder))
        are_inside = all(file.is_relative_to(folder) for file in files)
        if are_inside and sum(file.stat().st_size for file in files) <= _MOST_COVERED_BYTES:
            return [str(file.relative_to(folder)) for file in files]
        self._notes.append(
            "The instances have relative paths, so the key covers their names but not their content. "
            "With trainInstancesDir and testInstancesDir, it covers the content."
        )
        return []


def _home(settings: Settings) -> Path:
    """Where default paths start: in the current folder, as in irace; but if it lacks their files, at the scenario."""
    needed = [default for name, default in _DEFAULT_FILES.items() if settings.text(name) is None]
    folder = settings.path.parent
    if needed and all(os.path.isfile(folder / name) for name in needed):
        return folder
    return Path() if all(map(os.path.isfile, needed)) else folder


def _study_name(path: Path) -> str:
    """That of the file; but most files are called scenario.txt, and then that of the folder."""
    name = Path(os.path.abspath(path)).parent.name if path.stem.lower() == "scenario" else path.stem
    return re.sub(r"[^\w .+-]+", "-", name)[:80].strip(" .+-") or "scenario"


def _defaults_note(space: ScenarioSpace) -> str:
    if space.starts:
        return f'"The defaults" are the first initial configuration ({space.starts[0].origin}).'
    return (
        'The scenario has no initial configuration, so "the defaults" are not your program\'s own: they are the middle '
        "of each range and the first value of each choice, or the nearest that is allowed."
    )
