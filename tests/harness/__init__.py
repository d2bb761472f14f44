"""What the client suites stand on: a real `crosstie serve`, and clients to reach it with."""
