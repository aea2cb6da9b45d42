"""An enrollment holds its own encrypted record, so a look-up never touches a list."""

import json
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from app.core.names import MAIN
from app.core.permissions import Permit, Sight
from app.core.text import fold, quick_json
from app.design import codes
from app.design.design import Part
from app.design.elements import Arm, Blinding, Stratum
from app.proof import commitments
from app.proof.statements import History
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.trials.trial import StoredPeriod, Trial

# Fixed widths, so that the size of a row or a receipt tells no arm and no position.
# The outcome's salt, the slot, the list's generation, the arm, an imported slot's own code, the kit.
_SECRET = struct.Struct(">16sqH21p65p65p")

OUTSIDE = -1
"""The slot of an assignment that was made outside the service."""
JOINED = -2
"""The slot of a group's member, who was given another's arm."""


@dataclass(frozen=True)
class Outcome:
    """What the participant was given. The arm is empty where an outside assignment's is unknown."""

    salt: bytes
    arm: str
    own_code: str | None = None
    kit: str | None = None
    pseudo_arm: int = 0

    def code(self, number: str, blinding: Blinding) -> str:
        return codes.given(number, self.arm, self.own_code, blinded=blinding == "blinded")

    def commitment(self, number: str, blinding: Blinding) -> str:
        return commitments.outcome(
            self.salt, self.arm, self.code(number, blinding), self.kit, self.pseudo_arm
        ).hex()


class FirstMember(NamedTuple):
    """The participant whose arm a twin or a cluster's member was given."""

    participant: str
    number: str


@dataclass(frozen=True)
class Terms:
    """What an assignment was made under.

    None of it depends on the arm. A record of format 1 has the defaults.
    """

    randomization: str = MAIN
    is_one_of_several: bool = False  # Whether the trial had further randomizations.
    episode: int | None = None  # None where there were no episodes.
    blinding: Blinding | None = None
    # The name of each arm that it could have been given, by its code.
    arms: Mapping[str, str] = field(default_factory=dict)
    excluded: tuple[str, ...] | None = None  # None where no arm was optional.
    same_as: FirstMember | None = None
    times_freed: int = 0  # how often its id had been freed
    # What the design said of its site, if anything, for a recovery that has to add the site again.
    site_settings: Mapping[str, Any] | None = None
    criteria: Sequence[str] = ()  # the names of those that were confirmed

    @classmethod
    def from_json(cls, stored: list[Any]) -> Self:
        terms = cls(*stored)
        return replace(
            terms,
            excluded=None if terms.excluded is None else tuple(terms.excluded),
            same_as=FirstMember(*terms.same_as) if terms.same_as else None,
        )

    @property
    def arms_offered(self) -> list[str] | None:
        """Only where arms were optional."""
        return None if self.excluded is None else list(self.arms)

    @property
    def arms_drawn_among(self) -> list[str] | None:
        """The same, but none for a group's member, who had no draw."""
        return None if self.same_as else self.arms_offered

    def as_logged(self) -> dict[str, Any]:
        """The fields that every event of a new enrollment has."""
        return {
            "randomization": self.randomization,
            "episode": self.episode or 1,
            "arms_offered": self.arms_offered,
            "excluded_arms": list(self.excluded) if self.excluded else None,
        }


@dataclass(frozen=True)
class Record:
    """All that is needed to answer a repeat, or to take an enrollment back in from its receipt."""

    site: str
    stratum: Stratum
    enrolled_at: str
    generation: int
    slot: int
    outcome: Outcome
    # A record of format 1 has none of the rest.
    edition: str | None = None  # of its period
    terms: Terms = field(default_factory=Terms)
    history: History = field(default_factory=History)
    seq: int = 0  # of its entry

    @property
    def is_outside(self) -> bool:
        return self.slot == OUTSIDE

    @property
    def randomization(self) -> str:
        return self.terms.randomization

    @property
    def episode(self) -> int:
        return self.terms.episode or 1

    def blinding(self, trial: Trial) -> Blinding:
        return self.terms.blinding or trial.design.blinding

    def shows_arm(self, trial: Trial, permit: Permit) -> bool:
        return trial.shows(Sight.ARMS, permit, self.blinding(trial))

    def period(self, trial: Trial) -> StoredPeriod | None:
        """The period that it was made in, or None if a restore lost that."""
        if self.edition is None:
            return trial.periods[0]
        return next((stored for stored in reversed(trial.periods) if stored.edition == self.edition), None)

    def period_in_words(self, trial: Trial) -> str:
        stored = self.period(trial)
        return str(trial.ordinal(stored)) if stored else "lost"

    def design(self, tx: Transaction, trial: Trial) -> Part | None:
        """That of its period. Where a restore lost that, it is the randomization's present one, if any."""
        stored = self.period(trial)
        return (
            trial.period_as_it_was(tx, stored).design
            if stored
            else trial.design.parts.get(self.randomization)
        )

    def possible_arms(self, tx: Transaction, trial: Trial) -> list[str]:
        """The codes of those that it could have been given."""
        if self.terms.arms:
            return list(self.terms.arms)
        return list(trial.period_as_it_was(tx, trial.periods[0]).design.arms_by_code)

    def levels_filled_in(self, trial: Trial, design: Part) -> Stratum:
        """Those of its levels that a call need not give: its site's, and the earlier arm."""
        site = design.sites_by_code.get(self.site) or trial.design.sites_by_code[self.site]
        fixed = set(map(fold, [*site.levels, *(self.terms.site_settings or {}).get("levels", ())]))
        names = [
            factor.name
            for factor in design.factors
            if fold(factor.name) in fixed or factor not in design.own_factors
        ]
        return {name: self.stratum[name] for name in names if name in self.stratum}

    def means_otherwise(self, trial: Trial, code: str) -> bool:
        """Whether its period was lost in a restore, and this code has since been given to another arm."""
        name = self.terms.arms.get(code)
        return (
            name is not None
            and self.period(trial) is None
            and fold(name) not in map(fold, trial.names_of(code))
        )

    def arm(self, trial: Trial) -> Arm:
        """Its arm, under the present name."""
        code = self.outcome.arm
        return (
            Arm(code=code, name=self.terms.arms[code])
            if self.means_otherwise(trial, code)
            else trial.arm(code)
        )

    def respelled(self, trial: Trial) -> Self:
        """With its site and levels as the design has them.

        One that was lost may have been added again otherwise.
        """
        part = trial.design.parts.get(self.randomization)
        spellings = {factor.name: factor.by_folded_level for factor in part.factors} if part else {}
        stratum = {
            name: spellings.get(name, {}).get(fold(level), level) for name, level in self.stratum.items()
        }
        return replace(self, site=trial.design.site(self.site), stratum=stratum)

    def encrypt(self, tx: Transaction, trial: Trial, number: str) -> bytes:
        given = self.outcome
        texts = (given.arm, given.own_code or "", given.kit or "")
        secret = _SECRET.pack(given.salt, self.slot, self.generation, *(text.encode() for text in texts))
        more = {
            "period": self.edition,
            "terms": list(vars(self.terms).values()),
            "pseudo_arm": f"{given.pseudo_arm:02d}",
            "history": str(self.history),
            "seq": f"{self.seq:012d}",
        }
        entered = quick_json([self.site, self.stratum, self.enrolled_at, more])
        return tx.encrypt(secret + entered, Address.in_trial(trial.id, Purpose.RECORD, number))

    @classmethod
    def decrypt(cls, tx: Transaction, trial_id: str, number: str, ciphertext: bytes) -> Self:
        return cls.parse(tx.decrypt(ciphertext, Address.in_trial(trial_id, Purpose.RECORD, number)))

    @classmethod
    def parse(cls, plain: bytes) -> Self:
        salt, slot, generation, arm, own_code, kit = _SECRET.unpack_from(plain)
        site, stratum, enrolled_at, *rest = json.loads(plain[_SECRET.size :].decode())
        pseudo_arm = int(rest[0]["pseudo_arm"]) if rest else 0
        outcome = Outcome(salt, arm.decode(), own_code.decode() or None, kit.decode() or None, pseudo_arm)
        if not rest:
            return cls(site, stratum, enrolled_at, generation, slot, outcome)
        (more,) = rest
        return cls(
            site,
            stratum,
            enrolled_at,
            generation,
            slot,
            outcome,
            edition=more["period"],
            terms=Terms.from_json(more["terms"]),
            history=History.parse(more["history"]),
            seq=int(more["seq"]),
        )


_TIME = re.compile(rb'},"\d{4}-\d\d-\d\dT[\d:.]{12}Z"')


def kind_of_record(plain: bytes) -> bytes:
    """A record without its salt, place, kit and time. It is far quicker to get than `Record.parse`."""
    _, slot, _, arm, _, _ = _SECRET.unpack_from(plain)
    entered = _TIME.sub(b"}", plain[_SECRET.size :], count=1)
    without_seq = entered.rpartition(b',"seq":')[0] if entered.endswith(b"}]") else b""
    return b"%d %s %s" % (min(slot, 0), arm, without_seq or entered)
