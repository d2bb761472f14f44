"""The checks of `tests/compat`, which hold the checkout to what the last release promised."""
