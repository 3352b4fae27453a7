"""The hashes that runs go by: their keys, their seeds, and the versions of their solvers."""

import hashlib
import json
from functools import lru_cache
from typing import Any

from instances.interface import AnyInstance

SEEDS = 2**31  # so that any language can take them
_CANONICAL = json.JSONEncoder(sort_keys=True, check_circular=False).encode


def stable_hash(*parts: Any) -> str:
    return hashlib.sha256(_CANONICAL(parts).encode()).hexdigest()[:32]


def run_seed(study_seed: int, instance: AnyInstance, repeat: int) -> int:
    """The same for every solver, and distinct for each repeat."""
    return (_first_seed(study_seed, instance.fingerprint) + repeat) % SEEDS


@lru_cache(maxsize=4096)
def _first_seed(study_seed: int, fingerprint: str) -> int:
    return int(stable_hash(study_seed, fingerprint), 16)
