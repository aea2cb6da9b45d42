"""One kit, and how kits are stored: each in the same number of bytes, so that no size tells of an arm."""

import re
import secrets
import struct
import sys
from collections.abc import Iterable
from typing import NamedTuple, get_args

from app.kits.tables import Status

DEPOT = ""
MAX_CODE = 40
ALPHABET = "23456789ABCDEFGHJKMNPQRSTUVWXYZ"  # nothing that a label's reader could take for something else

STATUSES: tuple[Status, ...] = get_args(Status)

# Kits of format 1 are a code and an arm each. They never start with this byte, which is too high for a
# length.
VERSION_2 = b"\xff"
_FORMAT_1 = struct.Struct(f"{MAX_CODE + 1}p21p")
_LAYOUT = struct.Struct(f">{MAX_CODE + 1}p21p{MAX_CODE + 1}p11pB10pI?")


class Kit(NamedTuple):
    code: str
    arm: str
    lot: str = ""
    expires: str = ""  # the last day on which it can be used, as an ISO date
    status: Status = "available"
    order: str = ""  # the last one that it was in
    last_move: int = 0  # the log entry that last added, moved or changed it
    is_counted: bool = False  # whether its site's ledger takes it to be usable or expected


def random_text(length: int) -> str:
    number = secrets.randbelow(len(ALPHABET) ** length)
    return "".join(ALPHABET[number // len(ALPHABET) ** place % len(ALPHABET)] for place in range(length))


def pack(kits: Iterable[Kit]) -> bytes:
    packed = (
        _LAYOUT.pack(
            kit.code.encode(),
            kit.arm.encode(),
            kit.lot.encode(),
            kit.expires.encode(),
            STATUSES.index(kit.status),
            kit.order.encode(),
            kit.last_move,
            kit.is_counted,
        )
        for kit in kits
    )
    return VERSION_2 + b"".join(packed)


def unpack(plain: bytes) -> list[Kit]:
    if not plain.startswith(VERSION_2):
        return [Kit(code.decode(), arm.decode()) for code, arm in _FORMAT_1.iter_unpack(plain)]
    return [
        Kit(
            code.decode(),
            _shared(arm),
            _shared(lot),
            _shared(expires),
            STATUSES[status],
            _shared(order),
            *rest,
        )
        for code, arm, lot, expires, status, order, *rest in _LAYOUT.iter_unpack(plain[len(VERSION_2) :])
    ]


def _shared(text: bytes) -> str:
    """One string for the many kits that have it."""
    return sys.intern(text.decode())


def spellings(typed: str) -> list[str]:
    """The codes that a person may mean: as typed, unseparated, and grouped as the service's own are."""
    bare = re.sub(r"[\s\u2010-\u2015-]", "", typed)
    return list(dict.fromkeys([typed, bare, f"{bare[:4]}-{bare[4:]}"]))
