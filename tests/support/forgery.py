"""A server that holds the signing key and logs whatever it likes. Its hashes are written out afresh."""

import json
import os
from hashlib import sha256

from app.proof.report import report
from app.proof.signing import Signer
from app.proof.verifier import AuditorEvidence, Verification

ZERO = bytes(32)
LOW, HIGH = {"risk": "low"}, {"risk": "high"}


class Forger:
    time = "2026-01-05T09:00:00.000Z"

    def __init__(self, by_site=True, allocation="generated"):
        self.signer, self.lines, self.notes, self.slots = Signer(bytes(32), "forger"), [], [], {}
        facts = {"mode": "live", "blinding": "open", "stratify_by_site": by_site, "allocation": allocation}
        self.log("trial.sealed", design=ZERO.hex(), **facts)

    @property
    def last(self):
        return sha256(self.lines[-1]).hexdigest() if self.lines else ZERO.hex()

    def log(self, event, text=None, **data):
        entry = {"seq": len(self.lines) + 1, "prev": self.last, "time": self.time}
        entry |= {
            "event": event,
            "actor": {"name": "x", "role": "enroller", "organisation": ""},
            "data": data,
        }
        if text:
            salt = os.urandom(16)
            entry["note"] = sha256(b"\x03" + salt + text.encode()).hexdigest()
            self.notes.append(
                json.dumps({"note_for": entry["seq"], "salt": salt.hex(), "text": text}).encode()
            )
        self.lines.append(json.dumps(entry, separators=(",", ":"), ensure_ascii=False).encode())

    def seal(self, name, site="AAA", stratum=LOW, slots=4, **more):
        link, segment = ZERO, []
        for _ in range(slots):
            envelope = os.urandom(32)
            segment.insert(0, {"envelope": envelope.hex(), "next": link.hex()})
            link = sha256(b"\x02" + envelope + link).digest()
        self.slots.setdefault(name, []).extend(segment)
        self.log("list.sealed", list=name, site=site, stratum=stratum, head=link.hex(), **more)

    def enroll(self, participant, name="low", site="AAA", stratum=LOW, number=None, take=0):
        number = number or f"{site}{len(self.lines):02d}"
        who = {"participant": participant, "number": number, "site": site, "stratum": stratum}
        self.log("enrollment.assigned", **who, list=name, **self.slots[name].pop(take), outcome=ZERO.hex())
        return self.signer.sign(
            f"sealedlot receipt v1\ntrial/x\n{participant}\n{number}\nAAAA\n{self.last}\n"
        )

    def checkpoint(self):
        return self.signer.sign(f"sealedlot checkpoint v1\ntrial/x\n{len(self.lines)}\n{self.last}\n")

    def export(self):
        header = {
            "format": "sealedlot-audit-1",
            "log": "trial/x",
            "verifier_key": str(self.signer.verifier_key),
        }
        return [json.dumps(header | {"checkpoint": self.checkpoint()}).encode(), *self.lines, *self.notes]

    def verify(self, lines=None, checkpoints=(), receipts=()):
        kept = AuditorEvidence(
            self.signer.verifier_key, dict(enumerate(checkpoints)), dict(enumerate(receipts))
        )
        return report(Verification(self.export() if lines is None else lines, kept))


def honest():
    """Entries 1 to 3 seal, 4 to 6 enroll, and 7 has a note."""
    server = Forger()
    server.seal("low")
    server.seal("high", stratum=HIGH)
    server.first_checkpoint = server.checkpoint()
    server.receipts = [server.enroll("P1"), server.enroll("Pé2", "high", stratum=HIGH), server.enroll("P3")]
    server.log("something.new", text="a note")
    return server
