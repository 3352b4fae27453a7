"""Optuna's samplers and users' own: from what a study file says of one to the object."""

import base64
import inspect
import pickle
import pkgutil
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from instances.errors import InputError, ShoptuneError, unknown
from solver.keys import stable_hash

OURS = "gp"
SAVED = "saved"  # the key of the table that stands for an object
_REHEARSED_TRIALS = 12
_MADE_UP = "made up"  # the name of no real parameter, so a grid does not know it
_SHORT_NAMES: dict[str, tuple[str, dict[str, Any]]] = {
    "tpe": ("TPESampler", {"multivariate": True, "group": True}),
    "cmaes": ("CmaEsSampler", {}),
    "random": ("RandomSampler", {}),
    "qmc": ("QMCSampler", {"scramble": True}),
}


class ChosenSampler(NamedTuple):
    """As a study stores it, with what makes it from a seed. Ours needs the search's model, so that makes it."""

    name: str
    options: dict[str, Any]
    make: Callable[[int], Any] | None


def as_study_key(sampler: Any) -> Any:
    """What a study file says for a `sampler` that Python code gives as an object."""
    import cloudpickle

    try:
        return {SAVED: base64.b64encode(cloudpickle.dumps(sampler)).decode()}
    except Exception as error:
        raise InputError(f"it cannot be saved with the study: {error}") from None


def check_sampler_name(given: Any, folder: Path) -> None:
    """That the key `sampler` names something, whatever its options are."""
    if isinstance(given, str) and given not in (OURS, *_SHORT_NAMES):
        _found(given, folder)


def chosen_sampler(given: Any, options: dict[str, Any], folder: Path) -> ChosenSampler:
    """From the keys `sampler` and `sampler_options`. A module may lie in the study's `folder`."""
    if given == OURS:
        if options:
            raise InputError(f"{OURS} takes no sampler_options")
        return ChosenSampler(OURS, {}, None)
    if isinstance(given, dict) and list(given) == [SAVED]:
        if options:
            raise InputError("an object has its options already; leave out sampler_options")
        make = partial(_restored, given[SAVED])
        return ChosenSampler(type(_tried(make, is_object=True)).__name__, {SAVED: stable_hash(given)}, make)
    if not isinstance(given, str):
        raise InputError('expected a name such as "tpe", or an import path such as "optuna.samplers.GPSampler"')
    name, usual = _SHORT_NAMES.get(given, (given, {}))
    make = partial(_made, name, usual | options, folder)
    if options or given not in _SHORT_NAMES:  # otherwise nothing can be wrong, and Optuna takes a while to import
        _tried(make)
    return ChosenSampler(given, options, make)


def is_repeatable(make: Callable[[int], Any]) -> bool:
    """Whether two samplers from one seed begin alike."""
    from optuna import create_study

    with quiet_optuna(), blaming_the_sampler():
        try:
            first, second = (create_study(sampler=make(1)).ask().suggest_float(_MADE_UP, 0, 1) for _ in range(2))
        except (ValueError, KeyError):  # it knows its parameters, as a grid does
            return True
    return first == second


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """What its samplers would warn of is said before the study starts; see `studies.tuning.cautions`."""
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


@contextmanager
def blaming_the_sampler() -> Iterator[None]:
    """Goes around calls into a sampler, whose errors are not ours."""
    try:
        yield
    except ShoptuneError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = "" if frame.filename == __file__ else f" ({Path(frame.filename).name}, line {frame.lineno})"
        cause = f"the sampler failed with {type(error).__name__}: {error}{place}"
        raise InputError(f"{cause}; check tune.sampler and tune.sampler_options") from None


def _tried(make: Callable[[int], Any], is_object: bool = False) -> Any:
    from optuna.samplers import BaseSampler

    with quiet_optuna(), blaming_the_sampler():
        sampler = make(1)
        if not isinstance(sampler, BaseSampler):
            raise InputError(f"expected an Optuna sampler; found a {type(sampler).__name__}")
        if type(sampler).__module__.startswith("optuna."):
            _rehearse(sampler, is_object)
    return sampler


def _rehearse(sampler: Any, is_object: bool) -> None:
    """Some miss a library, or trip over an option's type, only as they run. Other errors may be due to this study."""
    from optuna import create_study

    try:
        create_study(sampler=sampler).optimize(lambda trial: trial.suggest_float(_MADE_UP, 0, 1), _REHEARSED_TRIALS)
    except ImportError as error:
        raise InputError(f"{type(sampler).__name__} needs a library that is not installed: {error}") from None
    except TypeError as error:
        if not is_object:  # whose functions may expect the real parameters
            raise InputError(f"an option of {type(sampler).__name__} has the wrong type: {error}") from None
    except Exception:
        return


def _restored(saved: str, seed: int) -> Any:
    """An object keeps its own seed. Each search gets a fresh copy, so the user's is not changed."""
    return pickle.loads(base64.b64decode(saved))


def _made(name: str, options: Mapping[str, Any], folder: Path, seed: int) -> Any:
    maker = _found(name, folder)
    taken = inspect.signature(maker).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
    for option in options:
        if option not in taken and not takes_any:
            raise InputError(unknown("option", option, taken))
    return maker(**({"seed": seed} if "seed" in taken else {}) | dict(options))


def _found(name: str, folder: Path) -> Any:
    """A name without a module is one of Optuna's."""
    module_name, _, attribute = name.rpartition(":" if ":" in name else ".")
    sys.path.append(str(folder))
    try:
        module = pkgutil.resolve_name(module_name or "optuna.samplers")
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{name} cannot be imported: {error}") from None
    finally:
        sys.path.remove(str(folder))
    try:
        return attrgetter(attribute)(module)
    except AttributeError:
        known = [each for each in dir(module) if each.endswith("Sampler") and each != "BaseSampler"]
        short = [] if module_name else [OURS, *_SHORT_NAMES]
        raise InputError(unknown("sampler", attribute, [*short, *known])) from None
