"""The operator's writes, from the private cluster's audit log."""

import json
import time
from pathlib import Path

from kubectl import eventually

OPERATOR = "system:serviceaccount:crosstie-system:crosstie-operator"
LEASE = "/namespaces/crosstie-system/leases"
STILL_SECONDS = 3


class Audit:
    def __init__(self, log: Path) -> None:
        self._log = log

    def writes(self, within: str = "/") -> list[str]:
        """Every write that it has tried, but for its Lease's, to a path with this text in it."""
        lines = self._log.read_text().split("\n")[:-1]
        events = [json.loads(line) for line in lines if OPERATOR in line]
        ours = [event for event in events if event["user"]["username"] == OPERATOR]
        writes = [f"{event['verb']} {event['requestURI']}" for event in ours]
        return [write for write in writes if within in write and LEASE not in write]

    def settled(self, within: str = "/") -> list[str]:
        """The same, once those that were on their way have been logged."""

        def still() -> bool:
            before = self.writes(within)
            time.sleep(STILL_SECONDS)
            return self.writes(within) == before

        eventually(still, "the operator stops writing")
        writes = self.writes(within)
        assert writes, "the audit log misses the operator's writes"
        return writes
