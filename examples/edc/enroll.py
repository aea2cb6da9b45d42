"""Look up, enroll, repeat on a time-out, keep the receipt. Needs httpx. See docs/edc.md for the settings."""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

import httpx


def call(client: httpx.Client, method: str, path: str, **request: Any) -> Any:
    """Repeats the very same call after a time-out, a broken connection or a passing error such as 503."""
    for pause in (0, 1, 2, 4, 8):
        time.sleep(pause)
        try:
            reply = client.request(method, path, **request)
        except httpx.TransportError:
            continue
        if reply.is_success:
            return reply.json()
        if reply.status_code < 500 and reply.status_code != 429:
            sys.exit("{code}: {detail}".format_map(reply.json()))
    sys.exit("No answer. Run this again with the same id: it never assigns twice.")


def enroll(client: httpx.Client, trial: str, participant: str, site: str, *levels: str) -> dict[str, Any]:
    path = f"/v1/trials/{trial}/enrollments"
    if found := call(client, "GET", path, params={"participant": participant})["items"]:
        print("Already enrolled. Check that this is the same person.", file=sys.stderr)
        return found[0]
    body = {
        "participant": participant,
        "site": site,
        "stratum": dict(level.partition("=")[::2] for level in levels),
        "on_behalf_of": os.environ.get("EDC_USER"),
    }
    return call(client, "POST", path, json=body)


if __name__ == "__main__":
    if len(sys.argv) < 4:
        print("Usage: enroll.py TRIAL PARTICIPANT SITE [FACTOR=LEVEL]...", file=sys.stderr)
        sys.exit(2)
    with httpx.Client(
        base_url=os.environ["SEALEDLOT_URL"],
        headers={"Authorization": f"Bearer {os.environ['SEALEDLOT_TOKEN']}"},
        timeout=float(os.environ.get("EDC_TIMEOUT", 30)),
    ) as client:
        enrollment = enroll(client, *sys.argv[1:])
    # As bytes: a changed line end would break the signature.
    Path(f"{enrollment['number']}.receipt").write_bytes(enrollment.pop("receipt").encode())
    print(json.dumps(enrollment, indent=2))
