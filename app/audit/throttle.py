"""How many refusals a principal may add to the logs."""

import time
from dataclasses import dataclass, field

BURST = 200
SECONDS_EACH = 1.0


@dataclass
class Allowance:
    """A token bucket, one for each principal in each process."""

    left: float = BURST
    at: float = field(default_factory=time.monotonic)
    throttled: bool = False

    def take(self) -> bool:
        now = time.monotonic()
        self.left, self.at = min(BURST, self.left + (now - self.at) / SECONDS_EACH), now
        self.throttled &= self.left < BURST
        if self.left < 1:
            return False
        self.left -= 1
        return True
