"""The keeper: a process that starts or joins Ray for the driver, and holds the pool.

So the caller's process is never connected to Ray behind their back. They may call `ray.init`, or fork, between two
studies. And when Ray ends a process that has lost its cluster, the driver lives to record that and to say so.
"""
