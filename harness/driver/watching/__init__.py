"""Keeping a study's `Overview`: by its driver while it runs, and from its stored runs otherwise."""

from harness.driver.watching.recounting import overview_of

__all__ = ["overview_of"]
