"""Keyed hashes of imported files and codes, by which a repeat is refused with no list opened.

Those of sealed files are also kept beside the checkpoints, so that a restore does not forget them.
"""

import base64
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

from app.core.errors import InvalidList
from app.core.text import compact_json, fold
from app.planning.lists.imported import ImportedList, OwnCode
from app.proof.signing import b64
from app.trials.tables import ImportRow, imports
from app.trials.trial import Change

DIGEST_SIZE = 12
# A code's digest starts with so many bytes of the code's own hash. The rest tells its site, if it has one.
CODE_PART = 8
# Two honest lists shorter than this could well start alike.
TELLING_LENGTH = 20
FACT = "import"


@dataclass(frozen=True)
class Fingerprint:
    sizes: dict[str, int]
    digest: bytes
    codes: bytes

    @classmethod
    def from_row(cls, row: ImportRow) -> Self:
        return cls(json.loads(row["sizes"]), row["digest"], row["codes"])

    def repeated_among(self, change: Change, codes: Iterable[OwnCode]) -> Iterator[OwnCode]:
        """Those that this file has at the same site. A code with no site is at every site."""
        held = {self.codes[at : at + DIGEST_SIZE] for at in range(0, len(self.codes), DIGEST_SIZE)}
        anywhere = {digest[:CODE_PART] for digest in held}
        for code in codes if held else ():
            siteless = _code_digest(change, OwnCode(None, code.code))
            if siteless[:CODE_PART] in anywhere and (
                code.site is None or siteless in held or _code_digest(change, code) in held
            ):
                yield code


def remember_file(change: Change, found: ImportedList, edition: str) -> list[str]:
    """Refuse a file that repeats an earlier one's start or codes, and otherwise store its fingerprint.

    Returns a warning where the start is the same, but so short that chance could have done it.
    """
    warnings = []
    rows = change.tx.find(imports, trial=change.trial.id)
    codes = found.row_of_code
    for row in rows:
        if _edition_of(change, row) == edition and bool(row["codes"]) != bool(codes):
            how = "with" if row["codes"] else "without"
            raise InvalidList(f"The earlier file was read {how} own codes. Do the same.")
    for earlier in [*map(Fingerprint.from_row, rows), *_kept(change)]:
        if _digest(change, found, earlier.sizes) == earlier.digest:
            if sum(earlier.sizes.values()) >= TELLING_LENGTH:
                raise InvalidList(
                    "The file starts with rows that were imported before. Send only the new ones."
                )
            warnings = [
                "The file starts with the same arms as a short one that was imported before. "
                "If it is that file, "
                "staff may have seen them: replace the lists before anyone is enrolled."
            ]
        if again := [codes[code] for code in earlier.repeated_among(change, codes)]:
            raise InvalidList(f"Row {min(again)}: its code is used in an earlier file.")
    sizes = {name: len(arms) for name, arms in found.arms.items()}
    new = ImportRow(
        trial=change.trial.id,
        ordinal=1 + sum(1 for row in rows if row["ordinal"] > 0),
        sizes=json.dumps(sizes),
        digest=_digest(change, found, sizes),
        codes=b"".join(sorted(_code_digest(change, code) for code in codes)),
        edition=edition,
    )
    change.tx.insert(imports, [new])
    return warnings


def keep_fingerprints(change: Change) -> None:
    """Keep the newest file's fingerprint outside the database, once the change is committed."""
    rows = change.tx.find(imports, trial=change.trial.id)
    if newest := max(rows, key=lambda row: row["ordinal"], default=None):
        fact = {
            "sizes": json.loads(newest["sizes"]),
            "digest": b64(newest["digest"]),
            "codes": b64(newest["codes"]),
        }
        change.tx.after_commit.append(partial(change.tx.checkpoints.facts.keep, change.log.name, FACT, fact))


def remember_codes(change: Change, codes: Iterable[OwnCode]) -> None:
    """Store the codes of recovered receipts, so that no later file can bring them again."""
    if digests := sorted(_code_digest(change, code) for code in codes):
        ordinal = -change.log.head.size
        row = ImportRow(
            trial=change.trial.id,
            ordinal=ordinal,
            sizes="{}",
            digest=b"",
            codes=b"".join(digests),
            edition="",
        )
        change.tx.insert(imports, [row])


def live_lists_hold(change: Change, codes: list[OwnCode]) -> bool:
    """Whether a file of the live period brought any of these codes."""
    if not codes:
        return False
    for row in change.tx.find(imports, trial=change.trial.id):
        is_live = _edition_of(change, row) == change.trial.live().edition
        if is_live and any(Fingerprint.from_row(row).repeated_among(change, codes)):
            return True
    return False


def _edition_of(change: Change, row: ImportRow) -> str | None:
    """A row of format 1 belongs to the first period."""
    return change.trial.edition if row["edition"] is None else row["edition"]


def _kept(change: Change) -> Iterator[Fingerprint]:
    for fact in change.tx.checkpoints.facts.read(change.log.name, FACT):
        yield Fingerprint(fact["sizes"], base64.b64decode(fact["digest"]), base64.b64decode(fact["codes"]))


def _code_digest(change: Change, code: OwnCode) -> bytes:
    keyring = change.tx.keyring
    digest = keyring.digest(f"code/{change.trial.id}", code.code.encode())
    if code.site is not None:
        of_site = keyring.digest(f"site/{change.trial.id}", compact_json([fold(code.site), code.code]))
        digest = digest[:CODE_PART] + of_site
    return digest[:DIGEST_SIZE]


def _digest(change: Change, found: ImportedList, sizes: dict[str, int]) -> bytes:
    starts = [[arm.code for arm in found.arms.get(name, [])[:size]] for name, size in sorted(sizes.items())]
    return change.tx.keyring.digest(f"list/{change.trial.id}", compact_json(starts))
