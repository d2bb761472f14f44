"""Sets misbehaving clients on a cluster of its own, on loopback, for a fixed time.

It fails if a node passes its memory limit, or if a well-behaved client is dropped.
"""
