"""Measures Crosstie beside NATS, Crossbar and a bare relay, and against itself.

Each server is pinned to one core, and the load generator to another. All get the same payloads,
windows and batches, and every delivery is checked. A message is one answered call, or one event
delivered to one subscriber. Repeats are interleaved, and the median is reported.
"""
