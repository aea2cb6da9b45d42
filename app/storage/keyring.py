"""What code outside the vault may do with the service's keys. The keys themselves stay in the vault."""

from collections.abc import Mapping
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from app.proof.events import trial_log
from app.proof.signing import Signer

if TYPE_CHECKING:
    from app.storage.transaction import Transaction


class Purpose(StrEnum):
    """The kinds of ciphertext that open outside the vault. Lists, seeds and counts are not among them."""

    NOTE = "note"
    RECORD = "record"
    KIT_RECORD = "kit record"
    CORRECTION = "correction"
    SHELF = "shelf"
    SPENT = "spent"
    MOVE = "move"
    ORDER = "order"
    WEBHOOK = "webhook"
    CONNECTION = "connection"
    LOGIN = "login"
    REPLY = "reply"
    MAIL = "mail"
    FORM = "form"
    WARNINGS = "warnings"


class Address(NamedTuple):
    """Where a ciphertext belongs. It is authenticated, so the ciphertext opens nowhere else."""

    log: str  # Each log has its own key.
    purpose: Purpose
    parts: tuple[str | int, ...]

    @classmethod
    def in_trial(cls, trial_id: str, purpose: Purpose, *parts: str | int) -> Self:
        return cls(trial_log(trial_id), purpose, (trial_id, *parts))


class Keyring(Protocol):
    signer: Signer

    def create_key(self, tx: "Transaction", name: str) -> None:
        """Make and store a new random key."""

    def encrypt(self, tx: "Transaction", plain: bytes, address: Address) -> bytes:
        """Encrypt. The length shows, so the caller pads whatever could tell an arm."""

    def decrypt(self, tx: "Transaction", ciphertext: bytes, address: Address) -> bytes:
        """Decrypt. Raises DataDamaged for a ciphertext that was changed or moved."""

    def token_hash(self, token: bytes) -> bytes:
        """The keyed hash under which an API token is stored."""

    def digest(self, purpose: str, data: bytes) -> bytes:
        """A keyed hash, to compare secrets without keeping them."""

    def row_mac(self, table: str, row: Mapping[str, Any]) -> bytes:
        """The code that authenticates a row, so that it can be neither edited nor moved."""
