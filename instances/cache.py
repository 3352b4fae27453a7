"""The per-user cache of fetched instances and compiled kernels."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    chosen = os.environ.get("SHOPTUNE_CACHE")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("shoptune")
