"""A Ray of our own, which lasts from study to study.

A process of its own, the keeper, starts it and holds the pool. So the caller's process is never connected to Ray
behind their back: they may call `ray.init`, or fork, between two studies.
"""
