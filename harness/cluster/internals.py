"""All that we import from Ray's private modules. Check it, and the traced test of traffic, before raising Ray's cap.

Ray reads two settings once, on import, and keeps its first token. It has no public way to change them, and the caller
may have imported Ray, or run a study, before: our Ray would then listen on the network, or present the wrong token.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader


@contextmanager
def fresh_settings(loopback: bool) -> Iterator[None]:
    AuthenticationTokenLoader.instance().reset_cache()
    before = ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
    ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = before[0] and not loopback, False
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = before
