"""Real HTTP load from wrk, on loopback, for a fixed time."""

import json
import secrets
import subprocess
import tempfile
from dataclasses import dataclass

# Each call is a new participant, spread over two sites and two levels.
SCRIPT = """
local count, run, token = 0
function init(given) run, token = given[1], given[2] end
function request()
  count = count + 1
  local body = string.format('{"participant":"%s-%07d","site":"%s","stratum":{"risk":"%s"}}',
    run, count, count % 2 == 0 and "AAA" or "BBB", count % 4 < 2 and "low" or "high")
  local headers = {Authorization = "Bearer " .. token, ["Content-Type"] = "application/json"}
  return wrk.format("POST", nil, headers, body)
end
function done(summary, latency)
  local errors = summary.errors
  print(string.format('[%f, %f, %f, %d]', summary.requests / summary.duration * 1e6,
    latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
    errors.status + errors.timeout + errors.connect + errors.read + errors.write))
end
"""


@dataclass(frozen=True, order=True)
class Load:
    rate: float
    median: float
    slowest: float

    def __str__(self) -> str:
        return f"{self.rate:7,.0f} a second, median {self.median:5.1f} ms, p99 {self.slowest:5.1f} ms"


def load(url: str, token: str, clients: int, seconds: int) -> Load:
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(SCRIPT)
        script.flush()
        flags = ["-t1", f"-c{clients}", f"-d{seconds}", "--timeout", "30", "-s", script.name]
        command = ["wrk", *flags, f"{url}/v1/trials/demo/enrollments", "--", secrets.token_hex(3), token]
        *figures, errors = json.loads(subprocess.check_output(command, text=True).splitlines()[-1])
    if errors:
        raise SystemExit(f"{errors} calls failed, so the figures would mean nothing.")
    return Load(*figures)
