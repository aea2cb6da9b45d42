"""Checks a release against a verified log: the lists follow the design, and everyone got their slot."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from app.core.errors import Refusal, UnusableInput
from app.core.text import quoted
from app.design import codes, slots
from app.design.design import Design, Place
from app.design.lists import slot_values
from app.design.methods.base import Balance
from app.design.stream import GENERATOR
from app.proof import commitments
from app.proof.events import RELEASE_FORMAT, trial_log
from app.proof.events.trials import SiteAdded
from app.proof.replay import LoggedEnrollment, LogReplay, SealedList
from app.proof.signing import BadProof
from app.proof.verifier import MALFORMED


class OpenedList:
    """Follows one list's chain through the release, from each logged head to its end."""

    def __init__(self, sealed: SealedList) -> None:
        self.heads = [segment.head for segment in reversed(sealed.segments)]
        self.link = commitments.END
        self.values: list[bytes] = []
        self.first_segment = 0

    def add(self, slot: int, salt: bytes, value: bytes, following: bytes) -> None:
        if self.link == commitments.END and self.heads:
            self.link = self.heads.pop()
        if (
            slot != len(self.values) + 1
            or commitments.link(commitments.envelope(salt, value), following) != self.link
        ):
            raise BadProof("it does not open the next envelope that was sealed")
        self.values.append(value)
        self.link = following
        if following == commitments.END:
            self.first_segment = self.first_segment or slot


def _salt(text: str) -> bytes:
    # If a salt could be any length, the hash of "AB" would also open to "B", under a longer salt.
    if len(salt := bytes.fromhex(text)) != commitments.SALT_SIZE:
        raise ValueError
    return salt


class ReleaseCheck:
    """Building one checks the release, or raises BadProof."""

    def __init__(self, lines: Iterable[bytes], trial: LogReplay) -> None:
        self._trial = trial
        numbered = ((at, line) for at, line in enumerate(lines, 1) if not line.isspace())
        self._open_design(next(numbered, (1, b""))[1])
        self._lists = {name: OpenedList(sealed) for name, sealed in trial.lists.items()}
        self._logged = {given.number: given for given in trial.history or []}
        self._outcomes: dict[str, tuple[str, str]] = {}
        for at, line in numbered:
            try:
                self._read(json.loads(line.decode()))
            except BadProof as error:
                raise BadProof(f"Line {at} of the release is bad: {error}.") from None
            except MALFORMED:
                raise BadProof(f"Line {at} of the release is not a slot or an outcome of this log.") from None
        self.slots = sum(len(opened.values) for opened in self._lists.values())
        self._check_places()
        for name in trial.lists:
            self._check_list(name)
        self._check_outcomes()

    def _open_design(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            if header["format"] != RELEASE_FORMAT:
                raise ValueError
        except MALFORMED:
            raise UnusableInput(f"The release's first line is not a {RELEASE_FORMAT} header.") from None
        sealed = self._trial.sealed
        try:
            stored = header["design"]["stored"].encode()
            commitment = commitments.design(_salt(header["design"]["salt"]), stored)
            if not sealed or header["log"] != self._trial.log or commitment.hex() != sealed.design:
                raise BadProof("The release is another trial's, or its design or seed was changed.")
            origin = json.loads(stored)
            if origin["generator"] != GENERATOR and sealed.allocation != "imported":
                raise BadProof(f"The generator {quoted(origin['generator'])} is unknown to this verifier.")
            self.design, self._seed = Design.model_validate(origin["design"]), str(origin["seed"])
            self._seed.encode()  # JSON can hold half a surrogate pair, which no key can be made from.
        except MALFORMED:
            raise BadProof("The release's header does not hold a valid design.") from None
        claims = ("mode", "blinding", "stratify_by_site", "allocation")
        if trial_log(self.design.id) != self._trial.log or any(
            getattr(self.design, c) != getattr(sealed, c) for c in claims
        ):
            raise BadProof("The design contradicts what was logged at sealing.")

    def _read(self, line: dict[str, Any]) -> None:
        if "list" in line:
            value = slots.value_from_text(self.design, line["value"])
            self._lists[line["list"]].add(
                line["slot"], _salt(line["salt"]), value, bytes.fromhex(line["next"])
            )
            return
        number, (arm, code, kit) = line["number"], line["given"]
        commitment = commitments.outcome(_salt(line["salt"]), arm, code, kit)
        if number in self._outcomes or commitment.hex() != self._logged[number].outcome:
            raise BadProof(f"it is not the outcome that was logged for {quoted(number)}")
        self._outcomes[number] = arm, code

    def _check_places(self) -> None:
        """Otherwise a server could respell a site until the generator gave a list that it liked."""
        document = self.design.model_dump(mode="json")
        try:
            levels = defaultdict(list, {factor["name"]: factor["levels"] for factor in document["factors"]})
            for added in self._trial.amendments:
                if isinstance(added, SiteAdded):
                    document["sites"].append({"code": added.site})
                else:
                    levels[added.factor].append(added.level)
            self._amended = Design.model_validate(document)
        except MALFORMED:
            raise BadProof("The logged amendments do not make a valid design.") from None
        expected = {(place.site, frozenset(place.stratum.items())) for place in self._amended.places()}
        found = {(each.site, frozenset(each.stratum.items())) for each in self._trial.lists.values()}
        if found - expected or (expected - found and self.design.allocation != "imported"):
            raise BadProof("The lists that were sealed are not those of the design's sites and factors.")

    def _check_list(self, name: str) -> None:
        sealed, opened = self._trial.lists[name], self._lists[name]
        if opened.heads or opened.link != commitments.END:
            raise BadProof(f"The release leaves out slots of the list {quoted(name)}.")
        if sealed.generation and not self._trial.recoveries:
            raise BadProof(f"The list {quoted(name)} is of a later generation, but no recovery was logged.")
        if self.design.allocation == "imported":
            arms = {code.encode() for code in self.design.arms_by_code}
            if not {value.partition(b"\0")[0] for value in opened.values} <= arms:
                raise BadProof(f"The list {quoted(name)} holds an arm that the design does not have.")
            return
        place = Place(sealed.site, sealed.stratum)
        drawn = slot_values(self.design, self._seed, place, len(opened.values), sealed.generation)
        if drawn != opened.values or (
            not sealed.generation and opened.first_segment != self.design.slots_per_stratum
        ):
            raise BadProof(f"The list {quoted(name)} is not the one that the design and the seed give.")

    def _check_outcomes(self) -> None:
        balance: Balance = {}
        for given in self._logged.values():
            if given.number not in self._outcomes:
                raise BadProof(f"The release leaves out the outcome of {quoted(given.number)}.")
            try:
                right = self._follows(given, balance)
            except (Refusal, *MALFORMED):
                right = False
            if not right:
                raise BadProof(
                    f"Entry {given.seq} is bad: {quoted(given.number)} was not given what its envelope held."
                )

    def _follows(self, given: LoggedEnrollment, balance: Balance) -> bool:
        design = self._amended
        arm, code = self._outcomes[given.number]
        if given.outside:
            return True
        site = design.site(given.site)
        stratum = design.stratum(given.stratum)
        if given.list is None:
            slots.count_in(design, arm, site, stratum, balance)
            return True
        held = slots.arm_of_slot(design, self._lists[given.list].values[given.slot], site, stratum, balance)
        expected = codes.given(given.number, held.arm, held.own_code, blinded=design.blinding == "blinded")
        return held.arm in design.arms_by_code and arm == held.arm and code == expected
