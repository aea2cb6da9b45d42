"""Checks a log's RFC 3161 timestamps, and works out what they fix, by the authority's clock."""

import base64
import bisect
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from cryptography import x509
from rfc3161_client import VerificationError, VerifierBuilder, decode_timestamp_response

from app.core.errors import UnusableInput
from app.core.text import listed, quoted
from app.proof.events.logs import LogTimestamped
from app.proof.signing import BadProof
from app.proof.statements import Checkpoint

HASH_SIZE = 32
FOREIGN = "not signed under a root that was given"


def read_roots(data: bytes, name: object) -> list[x509.Certificate]:
    """One certificate in DER, or any number in PEM."""
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise UnusableInput(f"{name} is not a certificate, in PEM or DER.") from None


def require_a_root(certificates: list[x509.Certificate], name: str) -> list[x509.Certificate]:
    """The wrong certificate is a slip, and must not read as a failed log."""
    if certificates and not any(certificate.issuer == certificate.subject for certificate in certificates):
        issuer = quoted(certificates[-1].issuer.rfc4514_string(), 200)
        raise UnusableInput(f"{name} has no root certificate. Add that of its issuer, {issuer}.")
    return certificates


def issuers_of(token: bytes) -> str:
    """Whose root to ask for. It is the token's own word, and proves nothing."""
    try:
        held = decode_timestamp_response(token).signed_data.certificates
        names = {x509.load_der_x509_certificate(der).issuer.rfc4514_string() for der in held}
    except ValueError:
        names = set()
    return listed((quoted(name, 200) for name in sorted(names)), 3) or "nobody"


def stamped_at(token: bytes, checkpoint: Checkpoint, roots: Sequence[x509.Certificate]) -> datetime:
    """The time at which an authority under one of these roots saw this checkpoint."""
    verifier = VerifierBuilder(roots=list(roots)).build()
    try:
        reply = decode_timestamp_response(token)
        verifier.verify_message(reply, checkpoint.text.encode())
    except ValueError:
        raise BadProof("its timestamp cannot be read") from None
    except VerificationError as error:
        if "Mismatch between messages" in str(error):
            raise BadProof(
                f"its timestamp is of other data than the first {checkpoint.size} entries, "
                "so the log was rewritten"
            ) from None
        raise BadProof(
            f"its timestamp is {FOREIGN}. It says that it is from {issuers_of(token)}. "
            "If that is the trial's authority, give its root and any intermediate certificate too"
        ) from None
    return reply.tst_info.gen_time.astimezone(UTC)


@dataclass(frozen=True)
class Stamp:
    seq: int  # of the entry that holds it
    size: int  # how many entries it covers
    time: datetime  # by the authority
    logged_at: datetime  # by the service


class Timestamps:
    """Is shown each entry's hash, each enrollment and each stamp, in the log's order."""

    def __init__(self, log: str, roots: Sequence[x509.Certificate]) -> None:
        self._log = log
        self._roots = roots
        self._hashes = bytearray()
        self.stamps: list[Stamp] = []
        self._widening: list[Stamp] = []  # those that cover more than any before them
        self._enrollment_seqs = array("q")
        self._enrollment_times = array("d")
        self._covered = 0  # how many enrollments have a stamp
        self.longest_wait: float | None = None  # seconds, from an enrollment to its first stamp
        self.furthest_ahead = 0.0  # seconds by which an enrollment is dated after the stamp that covers it

    def add_hash(self, digest: bytes) -> None:
        self._hashes += digest

    def add_enrollment(self, entry: Mapping[str, Any]) -> None:
        self._enrollment_seqs.append(entry["seq"])
        self._enrollment_times.append(time_of(entry["time"]).timestamp())

    def add_stamp(self, entry: Mapping[str, Any], event: LogTimestamped) -> None:
        if not 0 < event.size < entry["seq"]:
            raise BadProof("its timestamp is not of the entries before it")
        digest = bytes(self._hashes[(event.size - 1) * HASH_SIZE : event.size * HASH_SIZE])
        time = stamped_at(
            base64.b64decode(event.token), Checkpoint(self._log, event.size, digest), self._roots
        )
        stamp = Stamp(entry["seq"], event.size, time, time_of(entry["time"]))
        self.stamps.append(stamp)
        if self.first_covering(stamp.size) is None:
            self._widening.append(stamp)
        covered = bisect.bisect_right(self._enrollment_seqs, event.size)
        if covered > self._covered:
            times = self._enrollment_times[self._covered : covered]
            self.longest_wait = max(self.longest_wait or 0, time.timestamp() - min(times))
            self.furthest_ahead = max(self.furthest_ahead, max(times) - time.timestamp())
            self._covered = covered

    def first_covering(self, seq: int) -> Stamp | None:
        """The earliest stamp in the log that covers this entry."""
        at = bisect.bisect_left(self._widening, seq, key=lambda stamp: stamp.size)
        return self._widening[at] if at < len(self._widening) else None

    @property
    def unstamped(self) -> Sequence[float]:
        """The times of the enrollments that no stamp covers."""
        return self._enrollment_times[self._covered :]


def time_of(logged: str) -> datetime:
    """An entry's time. One with no zone is malformed."""
    time = datetime.fromisoformat(logged)
    if time.tzinfo is None:
        raise ValueError
    return time
