"""irace's own options on `shoptune run`, so that a script that launches irace need only name another program."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from typer.core import TyperCommand

from instances.errors import InputError

if TYPE_CHECKING:
    from studies.file.irace.scenario import Scenario

_KEY = "irace's options"
_USUAL_SCENARIO = "scenario.txt"
_REFUSED = {"--only-test": "to test configurations without a search, list them as the solvers of a benchmark study"}
_SPELLINGS = {
    "-s": "--scenario",
    "-p": "--parameter-file",
    "-l": "--log-file",
    "-e": "--elitist",
    "-c": "--dry-run",
    "--check": "--dry-run",
    "-q": "--quiet=1",
    "--quiet": "--quiet=1",
}


class TakingIraceOptions(TyperCommand):
    """Sets irace's options aside, and parses the rest as usual. There are some sixty, which would drown the help."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        own = {option: param for param in self.get_params(ctx) for option in param.opts}
        rest = []
        has_study = False
        options = ctx.meta[_KEY] = {}
        words = iter(args)
        for given in words:
            word = _SPELLINGS.get(given, given)
            option, equals, value = word.partition("=")
            if option in _REFUSED:
                raise InputError(f"{option}: {_REFUSED[option]}")
            if option in own or not _is_of_irace(option):
                rest.append(word)
                has_study |= not word.startswith("-")
                if word in own and not getattr(own[word], "is_flag", True):
                    rest += islice(words, 1)
            elif (text := value if equals else next(words, None)) is None:
                raise InputError(f"{option} needs a value")
            elif option == "--scenario":
                rest.append(text)
                has_study = True
            else:
                options[option] = text
        if not has_study and Path(_USUAL_SCENARIO).is_file():
            rest.append(_USUAL_SCENARIO)
        return super().parse_args(ctx, rest)


def scenario_with_options(context: typer.Context, study: str, solver_version: str | None) -> "Scenario | None":
    """The scenario `study`, changed by the command's options. None if it has none of irace's."""
    if not (options := context.meta[_KEY]):
        return None
    from studies.file.irace.scenario import is_scenario, read_scenario

    if not is_scenario(Path(study)):
        raise InputError(f"{next(iter(options))} is an option for irace scenarios, and {study} is not the file of one")
    return read_scenario(Path(study), solver_version, options)


def _is_of_irace(option: str) -> bool:
    if not option.startswith("--"):
        return False
    from studies.file.irace.settings import OPTIONS

    return option in OPTIONS
