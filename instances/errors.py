"""The errors that users are meant to read."""

import difflib
import logging
from collections.abc import Iterable


class ShoptuneError(Exception):
    """The work could not be done, for a reason that the message gives in full.

    Every error that is meant for you is one of these.

    Example:
        >>> import shoptune
        >>> try:
        ...     shoptune.load_instance("missing.fjs")
        ... except shoptune.ShoptuneError as error:
        ...     print(error)
        missing.fjs: no such file
    """


class InputError(ShoptuneError, ValueError):
    """A file, name or value is wrong. The message names the place and the cause.

    It is a `ShoptuneError`, and a `ValueError` too.

    Example:
        >>> import shoptune
        >>> try:
        ...     shoptune.generate("ten", 6)
        ... except shoptune.InputError as error:
        ...     print(error)
        jobs must be a whole number, not 'ten'
    """


def notice(message: str) -> None:
    """Of input that was passed over or guessed. Unless logging is set up, it goes to standard error."""
    logging.getLogger("shoptune").warning("Warning: %s", message)


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """A message for a misspelt name, with the nearest known one, or all of them when they are few."""
    names = list(known)
    spelt = {known_name.lower(): known_name for known_name in names}
    nearest = [spelt[match] for match in difflib.get_close_matches(name[:100].lower(), spelt, n=1)]
    nearest = nearest or [known_name for known_name in names if known_name.startswith(f"{name} ")]
    message = f"unknown {what} {quote(name)}"
    if nearest:
        return f"{message}; did you mean {nearest[0]!r}?"
    if 0 < len(names) <= 20:
        return f"{message}; choose from {', '.join(names)}"
    return message


def quote(value: object) -> str:
    """A user's value, short enough for a message and free of control characters."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
