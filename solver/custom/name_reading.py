"""Whether a Python solver looks at what its instance is called."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from typing import Any


def reads_names(function: Callable[..., Any]) -> bool:
    """Whether the source of `function` takes `.name` or `.names` of its first argument. What it calls is not read."""
    try:
        instance = next(iter(inspect.signature(function).parameters))
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError, SyntaxError):
        return False
    attributes = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return any(ast.unparse(node) in (f"{instance}.name", f"{instance}.names") for node in attributes)
