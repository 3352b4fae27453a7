"""The calls that list, extend and write instances."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instances import catalogue, generator
from instances.arguments import as_path, check_optional_texts
from instances.catalogue.fetching import is_cached
from instances.errors import notice
from instances.files.access import write_text
from instances.files.suffixes import promises_other_format
from instances.formats.json_format import to_json
from instances.generator import Workforce
from instances.lookup import as_instance, catalogue_entries
from instances.model import Instance

if TYPE_CHECKING:
    import pandas as pd


def list_instances(which: str | None = None) -> "pd.DataFrame":
    """Lists the public instances that can be given by name. It downloads nothing.

    Args:
        which: A set such as "paper", or one instance; by default, the whole catalogue.

    Returns:
        A DataFrame with one row for each instance: `name`, `jobs`, `operations`, `lower_bound`, `best_known`,
        the `sets` that hold it, and whether its file is `cached`.

    Example:
        >>> import shoptune
        >>> shoptune.list_instances("mk01")[["name", "jobs", "operations"]]
           name  jobs  operations
        0  mk01    10          55
    """
    import pandas as pd

    check_optional_texts(which=which)
    if which in catalogue.set_names():
        which = f"set:{which}"
    entries = catalogue_entries(which) if which else catalogue.entries().values()
    return pd.DataFrame(
        {
            "name": entry.name,
            "jobs": entry.jobs,
            "operations": entry.operations,
            "lower_bound": entry.lower_bound,
            "best_known": entry.best_known,
            "sets": " ".join(entry.sets),
            "cached": is_cached(entry),
        }
        for entry in entries
    )


def extend(
    instance: str | Path | Instance,
    workforce: Workforce | None = None,
    *,
    seed: int = 1,
    name: str | None = None,
    learning: bool = True,
    curve: Mapping[str, Any] | None = None,
    due_dates: float | None = None,
    rates: bool = False,
    operators: int | None = None,
) -> Instance:
    """Gives an FJSP instance workers, or any instance a learning curve, due dates and rates.

    Args:
        instance: An `Instance`, or its name or path.
        workforce: How to draw the workers; by default, `Workforce()`.
        seed: The same seed gives the same instance, on every platform and in every release.
        name: The new instance's name; by default the old one, with "-le" if it gets workers, or such as "-op3".
        learning: Whether an FJSP instance gets workers. With False there must be no `workforce`.
        curve: A `learning` table, such as `{"half_life": 40}`. docs/objectives.md has the keys.
        due_dates: Draws due dates and weights. The latest is this many times a lower bound on the makespan.
        rates: Whether to draw machine rates, wages and defect rates.
        operators: Adds so many identical workers in place of those who learn. Any of them can run any machine.

    Returns:
        A new `Instance`.

    Raises:
        InputError: An argument is wrong, or workers are asked for a shop that has some.

    Example:
        >>> import shoptune
        >>> plain = shoptune.generate(4, 3, learning=False)
        >>> shop = shoptune.extend(plain, shoptune.Workforce(workers=2), due_dates=1.5)
        >>> shop.name, shop.workers, len(shop.data.due)
        ('gen-4x3-1-le', 2, 4)
        >>> shoptune.extend(plain, operators=2).name
        'gen-4x3-1-op2'
    """
    return generator.extend(
        as_instance(instance),
        workforce,
        seed=seed,
        name=name,
        learning=learning,
        curve=curve,
        due_dates=due_dates,
        rates=rates,
        operators=operators,
    )


def write_instance(instance: str | Path | Instance, path: str | Path) -> None:
    """Writes an instance of any kind as JSON, which `load_instance` reads back.

    Args:
        instance: An `Instance`, or its name or path.
        path: The file to write. Missing folders are made.

    Example:
        >>> import shoptune
        >>> shoptune.write_instance("gen-4x3-1", "shop.json")
        >>> shoptune.load_instance("shop.json").jobs
        4
    """
    path = as_path("path", path)
    instance = as_instance(instance)
    if promises_other_format(path, [".json"]):
        notice(f"{path}: an instance is written as JSON, whatever the file's name")
    write_text(path, to_json(instance))
