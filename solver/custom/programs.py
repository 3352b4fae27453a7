"""The programs and scripts that a command resolves to."""

import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from solver.custom.bundle import Pinned
from solver.custom.sources import (
    CODE_SUFFIXES,
    Sources,
    find_module,
    leads_outside,
    module_files,
    module_root,
    own_roots,
)

_SHELLS = {"sh", "bash", "dash", "zsh", "ksh"}
_LAUNCHERS = {*_SHELLS, "env", "nice", "nohup", "setsid", "stdbuf", "taskset", "time", "timeout"}
_CONTAINERS = {"docker", "podman", "apptainer", "singularity", "conda", "mamba", "micromamba", "uv", "ssh", "srun"}
_SYSTEM_FOLDERS = {"/bin", "/sbin", "/usr/bin", "/usr/sbin"}
_OTHER_SCRIPTS = (".R", ".r", ".jl", ".js", ".rb", ".pl", ".lua")
_SCRIPTS = (*CODE_SUFFIXES, *_OTHER_SCRIPTS, ".sh", ".jar")
_PYTHON = re.compile(r"\{python\}|(python|pypy)[\d.]*")
_WORD = re.compile(r"""[^\s;&|()<>`'"=:]+""")
_COMMENT = re.compile(r"(?m)^\s*#.*")


@dataclass
class Programs:
    """What a command needs, besides the files that are its arguments."""

    travelling: list[Path] = field(default_factory=list)
    staying: dict[str, Pinned] = field(default_factory=dict)  # by path
    uncovered: list[str] = field(default_factory=list)


def find_programs(words: Sequence[str], first: Sequence[str], folder: Path, bundled: Sequence[Path]) -> Programs:
    """`words` are all that the arguments can be, `first` all that the program can be, and `bundled` travels anyway."""
    search = _Search(folder, bundled)
    for program in first:
        search.add_program(program)
    launches = any(os.path.basename(program) in _LAUNCHERS for program in first)
    runs_python = any(_PYTHON.fullmatch(os.path.basename(word)) for word in words)
    for before, word in zip(["", *words], words, strict=False):
        search.add_argument(word)
        if launches:
            search.add_shell_text(word)
        if before == "-m" and runs_python:
            search.add_module(word.partition(".")[0])
    for program in sorted(_CONTAINERS.intersection(map(os.path.basename, first))):
        search.found.uncovered.append(f"what {program} runs")
    return search.finish()


def is_code(path: str) -> bool:
    """Whether a file is a program or a script. Any other may be one that the command writes to."""
    return path.endswith(_SCRIPTS) or os.access(path, os.X_OK)


def search_paths() -> dict[str, list[str]]:
    """The folders of PATH and PYTHONPATH, as absolute paths, since a run has another working directory."""
    values = {name: os.environ.get(name, "").split(os.pathsep) for name in ("PATH", "PYTHONPATH")}
    return {name: [os.path.abspath(entry) for entry in entries if entry] for name, entries in values.items()}


class _Search:
    def __init__(self, folder: Path, bundled: Sequence[Path]) -> None:
        self.found = Programs()
        self._folder = folder
        self._bundled = set(bundled)
        self._seen: set[Path] = set()
        self._scripts: list[Path] = []  # in Python
        self._modules: set[str] = set()

    def add_program(self, word: str) -> None:
        if self._folder / word in self._bundled or os.sep in word:
            self._add_file(word)
        elif path := shutil.which(word):
            self._add_file(os.path.abspath(path))

    def add_argument(self, word: str) -> None:
        value = word.partition("=")[2] if word.startswith("-") else word
        for path in dict.fromkeys([word, value, *value.split(os.pathsep)]):
            self._add_file(path)
            if leads_outside(path) and path.strip("/") and os.path.isdir(self._folder / path):
                self.found.uncovered.append(f"the files in {path}")

    def add_shell_text(self, text: str) -> None:
        """Any word may be a program. The system's tools, such as `echo`, are left out."""
        words = _WORD.findall(_COMMENT.sub("", text))
        for before, word in zip(["", *words], words, strict=False):
            path = word if os.sep in word else shutil.which(word)
            if (
                path
                and os.path.dirname(path) not in _SYSTEM_FOLDERS
                and leads_outside(word if os.sep in word else os.sep)
            ):
                path = os.path.abspath(self._folder / path if os.sep in word else path)
                if is_code(path):
                    self._add_file(path)
            elif self._folder / word in self._bundled:
                self._add_file(word)
            if word == "-m" and _PYTHON.fullmatch(os.path.basename(before)):
                self.add_module("".join(words[words.index(word) + 1 :][:1]).partition(".")[0])

    def add_module(self, top: str) -> None:
        """The module of `python -m` is the program, so it counts even if it is installed."""
        if not top.isidentifier():
            return
        local = Sources(self._folder, [])
        if local.add_local(top):
            if not local.travelling & self._bundled:
                local.follow()
                self.found.travelling += local.travelling
            self._scripts += [file for file in sorted(local.travelling) if file.suffix == ".py"]
            return
        self._modules.add(top)
        spec = find_module(top)
        if spec and spec.has_location:
            for file in module_files(spec):
                self._pin(file, file.relative_to(module_root(spec)).as_posix())
        elif not any(any(Path(root).glob(f"{top}*")) for root in search_paths()["PYTHONPATH"]):
            self.found.uncovered.append(f"the module {top}")

    def finish(self) -> Programs:
        """Adds what the Python scripts import from elsewhere."""
        travels = self._bundled.union(self.found.travelling)
        beside = [str(script.resolve().parent) for script in self._scripts if script not in travels]
        sources = Sources(self._folder, own_roots([*beside, *search_paths()["PYTHONPATH"]]))
        sources.travelling |= travels
        sources.follow(self._modules, self._scripts)
        for file, name in sources.staying.items():
            if file not in travels:
                self._pin(file, name)
        for file in sorted(sources.travelling - travels):
            if file.suffix == ".py" and any(file.is_relative_to(root) for root in sources.roots if leads_outside(root)):
                self._pin(file, file.relative_to(self._folder).as_posix())
        self.found.uncovered += sources.uncovered()
        return self.found

    def _add_file(self, word: str) -> None:
        path = Path(os.path.abspath(self._folder / word)) if leads_outside(word) else self._folder / word
        if path in self._seen or not os.path.isfile(path):
            return
        self._seen.add(path)
        if not leads_outside(word):
            self.found.travelling.append(path)
        elif path.name in _LAUNCHERS and str(path.parent) in _SYSTEM_FOLDERS:
            return
        else:
            self._pin(path, path.name)
        interpreters = _interpreters(path)
        if path.suffix == ".py" or any(map(_PYTHON.fullmatch, interpreters)):
            self._scripts.append(path)
        elif path.suffix == ".sh" or _SHELLS & interpreters:
            text = path.read_text(errors="replace").replace("\0", "")
            self.add_shell_text(text)
            if leads_outside(word) and re.search(r"dirname|BASH_SOURCE|\$\{0%", text):
                self.found.uncovered.append(f"the files beside {path} that it uses")
        elif leads_outside(word) and path.name.endswith(_OTHER_SCRIPTS):
            self.found.uncovered.append(f"the files that {path} loads")

    def _pin(self, path: Path, name: str) -> None:
        if str(path) not in self.found.staying:
            self.found.staying[str(path)] = Pinned.of(path, name)


def _interpreters(script: Path) -> set[str]:
    """The names in a script's #! line."""
    with suppress(OSError), script.open("rb") as file:
        if (line := file.readline(500)).startswith(b"#!"):
            return set(map(os.path.basename, os.fsdecode(line[2:]).split()))
    return set()
