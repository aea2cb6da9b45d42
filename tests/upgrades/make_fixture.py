"""Writes format-2/. Once a release has shipped, that folder stands for real data and is never remade."""

import argparse
import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from structlog.testing import capture_logs

from tests.promises.eventful import CORRECTIONS, eventful_life
from tests.support.authority import Authority
from tests.support.client import ADMIN_TOKEN, HTTP, WHY, User, ok
from tests.support.connected import READY, Connected
from tests.support.console import signed_in
from tests.support.designs import MINIMIZATION, SECOND, blocks, design
from tests.support.drugs import RESUPPLY, confirm_all, visit
from tests.support.receiver import Receiver
from tests.support.redcap import Redcap
from tests.support.service import Service, wait_for
from tests.upgrades.fixture import FORMAT_2, ROLES, RUNNING, carry_on, serving, staffed, unpack
from tests.upgrades.surface import names

KITS = {"blinding": "blinded", "kits": {"reserve": 1}}
IMPORTED = {"method": {"kind": "imported"}, "slots_per_stratum": None}
ONE_SITE = {"sites": [{"code": "AAA"}]}
DESIGNS = {
    "open": ONE_SITE | {"method": blocks(2, 4), "caps": [{"limit": 500}]},
    "blinded": KITS | ONE_SITE,
    "minimized": {"method": MINIMIZATION},
    "imported": IMPORTED,
    "draft": {},
    "upload": IMPORTED,
    "released": KITS | {"slots_per_stratum": 9, "randomizations": [SECOND]},
    "resupplied": {"blinding": "blinded", "kits": RESUPPLY} | ONE_SITE,
}
LIST = "site,risk,arm,code\n" + "".join(
    f"AAA,low,{arm},é{n}\n" for n, arm in enumerate("TCCTCTTCCCTTTCTCCTCT")
)


def staff(service):
    tokens = {"admin": ADMIN_TOKEN}
    for role in ROLES[1:]:
        reach = [None] if role == "statistician" else DESIGNS
        tokens[role] = service.user(*({"role": role, "trial": each} for each in reach), name=role).token
    service.user({"role": "auditor", "trial": "open"}, name="spare")
    tokens["revoked"] = service.user({"role": "enroller", "trial": "open"}, name="revoked").token
    ok(service.admin.post("/v1/principals/revoked/revoke"))
    told = {"name": "told", "email": "told@example.org", "grants": [{"role": "statistician"}]}
    ok(service.admin.post("/v1/principals", told))
    signed_in(User(service, tokens["auditor"], "auditor"))
    return tokens


def begin(service, tokens):
    trials = {name: staffed(service, design(id=name, **DESIGNS[name]), tokens) for name in DESIGNS}
    for trial in trials.values():
        ok(trial.statistician.post("/v1/trials", trial.design), 201)
        if trial.design["method"] == IMPORTED["method"]:
            ok(trial.statistician.request("PUT", "/list", content=LIST.encode(), code_column="code"))
        if trial.id not in ("draft", "upload"):
            trial.seal()
    resupply(trials["resupplied"])
    ok(trials["blinded"].pharmacist.post("/kits", {"counts": {"T": 24, "C": 24}}))
    ok(trials["blinded"].pharmacist.post("/kits/shipments", {"site": "AAA", "counts": {"T": 20, "C": 20}}))
    return trials


def resupply(trial):
    """It leaves a visit made, and an order in transit."""
    ok(trial.pharmacist.post("/kits", {"counts": {"T": 20, "C": 20}, "lot": "L1", "expires": "2099-12-31"}))
    ok(trial.pharmacist.post("/kits/orders", {"site": "AAA"}))
    confirm_all(trial)
    trial.enroll("P1")
    ok(visit(trial, "AAA01"))


def run(trial):
    replies = [trial.enroll(f"Pé{n}") for n in range(1, 6)]
    for correction in CORRECTIONS[:2]:
        ok(trial.investigator.post("/enrollments/AAA03/corrections", WHY | correction))
    if trial.id == "blinded":
        ok(trial.investigator.post("/enrollments/AAA02/unblinding", WHY))
    if trial.id != "imported":
        ok(trial.statistician.post("/amendments", WHY | {"retire_lists": True}, key=trial.id))
    return {"checkpoint": trial.first_checkpoint, "enrollment": replies[0]}


def integrate(trial):
    receiver, redcap = Receiver(), Redcap()
    try:
        hook = ok(trial.statistician.post("/webhooks", {"url": receiver.url, "events": ["enrollment"]}))
        connected = Connected(trial, redcap)
        connected.save("redcap-1", **READY)
        wait_for(
            lambda: ok(trial.statistician.get(f"/webhooks/{hook['id']}/deliveries", status="delivered"))[
                "items"
            ]
        )
        return connected.reply["trigger_path"]
    finally:
        receiver.stop()
        redcap.stop()


def release(trial):
    ok(trial.statistician.post("/amendments", WHY | {"retire_lists": True}))
    wait_for(lambda: len(trial.entries("log.timestamped")) == 2)
    trial.enroll("S1", "BBB", stratum={}, randomization="second")
    replies = eventful_life(trial)
    ok(trial.analyst.post("/release", WHY | {"database_locked": True}), 200)
    return {
        "release.jsonl": ok(trial.auditor.get("/release")).text,
        "export.jsonl": trial.export().decode(),
        "checkpoint.txt": trial.first_checkpoint,
        "receipt.txt": next(reply.json()["receipt"] for _, reply in replies if reply.status_code == 201),
        "verifier-key.txt": f"{trial.service.key}\n",
    }


def pack(home, into):
    shutil.copytree(home / "checkpoints", into / "checkpoints", ignore=shutil.ignore_patterns("*.lock"))
    shutil.copy(home / "master.key", into)
    with closing(sqlite3.connect(home / "sealedlot.db", isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode=DELETE; PRAGMA page_size=1024")
        database.execute("VACUUM INTO ?", [str(into / "sealedlot.db")])


def make(scratch):
    folder = scratch / "fixture"
    authority = Authority(scratch / "authority")
    mail = {"mail_dir": scratch / "mail", "mail_from": "trials@example.org", "public_url": "http://127.0.0.1"}
    with serving(Service(scratch / "first", timestamp_url=authority.url, **mail)) as service:
        tokens = staff(service)
        trials = begin(service, tokens)
        wait_for(lambda: len(service.sql("SELECT * FROM timestamps WHERE covered > 0")) == len(DESIGNS) - 2)
        expected = {"trials": {name: run(trials[name]) for name in RUNNING}}
        expected["trigger_path"] = integrate(trials["open"])
        files = release(trials["released"])
        files["openapi.json"] = HTTP.get(f"{service.url}/openapi.json").raise_for_status().text
        files["timestamp-root.pem"] = authority.root.read_text()
        wait_for(lambda: service.sql("SELECT * FROM alerts"))
    authority.stop()
    pack(service.home, folder / "home")
    with serving(unpack(scratch / "second", folder=folder)) as copy:
        for name in RUNNING:
            expected["trials"][name]["next"] = carry_on(staffed(copy, {"id": name}, tokens))
    for name, value in ("tokens.json", tokens), ("expected.json", expected), ("names.json", sorted(names())):
        files[name] = json.dumps(value, indent=1, ensure_ascii=False) + "\n"
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())
    return folder


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.upgrades.make_fixture", description=__doc__)
    parser.add_argument("--overwrite", action="store_true", help="replace the folder that is there")
    if not parser.parse_args().overwrite and FORMAT_2.exists():
        parser.error(f"{FORMAT_2} exists. If no release has shipped with it, give --overwrite.")
    with tempfile.TemporaryDirectory() as scratch, capture_logs():
        made = make(Path(scratch))
        shutil.rmtree(FORMAT_2, ignore_errors=True)
        shutil.move(made, FORMAT_2)
    print(f"Wrote {FORMAT_2}")


if __name__ == "__main__":
    main()
