"""The `shoptune` command. Exit 0 on success, 1 when runs failed or a schedule is invalid, 2 for bad input."""

import gc
import io
import os
import sys
from contextlib import suppress
from typing import Annotated

import typer

from harness.cli import handover_commands, instance_commands, solve_commands, study_commands
from harness.interrupts import stop_on_signals
from instances.errors import InputError, ShoptuneError
from instances.release import VERSION

app = typer.Typer(
    help="Tune and benchmark solvers for job shops with machines and workers who learn.\n\n"
    "Start with: shoptune run quickstart",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.add_typer(solve_commands.app)
app.add_typer(study_commands.app)
app.add_typer(handover_commands.app)
app.add_typer(instance_commands.app, name="instances")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"shoptune {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    stop_on_signals()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal's encoding may lack a letter of some name
    try:
        app(prog_name="shoptune")
    except (ShoptuneError, OSError, MemoryError) as error:
        from harness.driver.progress import printable

        print(printable(f"Error: {_cause(error)}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # or Python would go through all objects as it exits; after compiling, that takes a second
        with suppress(OSError, ValueError):  # a user's library may still flush its own buffer, or print at exit
            sys.stdout.flush()
            os.dup2(2, 1)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return f"{error.filename}: {os.strerror(error.errno)}" if error.filename else os.strerror(error.errno)
    return "out of memory" if isinstance(error, MemoryError) else str(error)
