"""Each comparison of `tests/compat`, tried on deliberate breaks and on harmless changes."""
