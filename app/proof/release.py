"""Checks a release against a verified log: the lists follow the design, and everyone got their slot."""

import json
from collections.abc import Iterable
from typing import Any

from app.core.errors import Refusal, UnusableInput
from app.core.text import fold, quoted
from app.design import slots
from app.design.changes import has_same_rule
from app.design.design import Part
from app.design.elements import Place
from app.design.lists import slot_values
from app.design.methods.base import Counts
from app.design.stream import GENERATOR
from app.proof import commitments
from app.proof.assignments import WRONG_ARM, AssignmentCheck, OpenedOutcome, OpenedPeriod
from app.proof.events import RELEASE_FORMATS, trial_log
from app.proof.events.trials import SiteAdded
from app.proof.periods import LoggedPeriod, SealedList
from app.proof.replay import LogReplay
from app.proof.signing import BadProof
from app.proof.verifier import MALFORMED, parse_unsigned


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
        self.periods: dict[str, OpenedPeriod] = {}
        self.has_kits = False
        self.codes_given_again: list[str] = []
        numbered = ((at, line) for at, line in enumerate(lines, 1) if not line.isspace())
        self._read_header(next(numbered, (1, b""))[1])
        self._lists = {name: OpenedList(sealed) for name, sealed in trial.lists.items()}
        self._logged = {given.event.number: given for given in trial.history or []}
        self._outcomes: dict[str, OpenedOutcome] = {}
        for at, line in numbered:
            try:
                self._read(parse_unsigned(line))
            except BadProof as error:
                raise BadProof(f"Line {at} of the release is bad: {error}.") from None
            except MALFORMED:
                raise BadProof(f"Line {at} of the release is not a slot or an outcome of this log.") from None
        self.slots = sum(len(opened.values) for opened in self._lists.values())
        for period in trial.periods.values():
            self._check_places(period)
        for name in trial.lists:
            self._check_list(name)
        self._check_outcomes()
        self._check_codes()

    def _read_header(self, line: bytes) -> None:
        try:
            header = parse_unsigned(line)
            if header["format"] not in RELEASE_FORMATS.values():
                raise ValueError
        except MALFORMED:
            expected = " or ".join(RELEASE_FORMATS.values())
            raise UnusableInput(f"The release's first line is not a {expected} header.") from None
        try:
            if not self._trial.sealed or header["log"] != self._trial.log:
                raise BadProof("The release is another trial's, or its design or seed was changed.")
            origins = {**header.get("periods", {}), "": header["design"]}
            if origins.keys() != self._trial.periods.keys():
                raise BadProof("The release leaves out a period, or has one that was never sealed.")
            for name, period in self._trial.periods.items():
                self.periods[name] = self._open_period(period, origins[name])
        except MALFORMED:
            raise BadProof("The release's header does not hold a valid design.") from None

    def _open_period(self, period: LoggedPeriod, opening: dict[str, str]) -> OpenedPeriod:
        stored = opening["stored"].encode()
        if commitments.design(_salt(opening["salt"]), stored).hex() != period.commitment:
            raise BadProof("The release is another trial's, or its design or seed was changed.")
        origin = json.loads(stored)
        if origin["generator"] != GENERATOR and period.allocation != "imported":
            raise BadProof(f"The generator {quoted(origin['generator'])} is unknown to this verifier.")
        design = Part.model_validate(origin["design"])
        seed = str(origin["seed"])
        seed.encode()  # JSON can hold half a surrogate pair, which no key can be made from.
        self._check_claims(period, design)

        counts: Counts = {}
        if period.before:
            before = self.periods[period.before.name]
            if has_same_rule(before.design, design):
                counts = before.counts
            elif period.cause != "amendment":
                raise BadProof(f"The period of {period.began} changes the design, and no amendment says so.")
        return OpenedPeriod(_with_additions(design, period), seed, counts)

    def _check_claims(self, period: LoggedPeriod, design: Part) -> None:
        assert self._trial.sealed
        logged = [
            self._trial.log,
            self._trial.sealed.mode,
            period.blinding,
            period.by_site,
            period.allocation,
            period.randomization,
            period.after,
        ]
        found = [
            trial_log(design.id),
            design.mode,
            design.blinding,
            design.stratify_by_site,
            design.allocation,
            design.name,
            design.after and design.after.randomization,
        ]
        if found != logged:
            raise BadProof("The design contradicts what was logged at sealing.")

    def _read(self, line: dict[str, Any]) -> None:
        if "list" in line:
            design = self.periods[self._trial.lists[line["list"]].period.name].design
            value = slots.value_from_text(design, line["value"])
            self._lists[line["list"]].add(
                line["slot"], _salt(line["salt"]), value, bytes.fromhex(line["next"])
            )
            return
        number = line["number"]
        arm, code, kit, *more = line["given"]
        (pseudo_arm,) = more or [0]
        commitment = commitments.outcome(_salt(line["salt"]), arm, code, kit, pseudo_arm)
        if number in self._outcomes or commitment.hex() != self._logged[number].event.outcome:
            raise BadProof(f"it is not the outcome that was logged for {quoted(number)}")
        self._outcomes[number] = OpenedOutcome(arm, str(code), pseudo_arm)
        self.has_kits = self.has_kits or kit is not None

    def _check_places(self, period: LoggedPeriod) -> None:
        """Check that the sealed lists are those of the design's sites and factors.

        A list's key comes from their spelling, so a server could otherwise respell a site until it
        liked the list.
        """
        design = self.periods[period.name].design
        expected = {(place.site, frozenset(place.stratum.items())) for place in design.places()}
        found = {(sealed.site, frozenset(sealed.stratum.items())) for sealed in period.lists.values()}
        if found - expected or (expected - found and design.allocation != "imported"):
            raise BadProof("The lists that were sealed are not those of the design's sites and factors.")

    def _check_list(self, name: str) -> None:
        sealed = self._trial.lists[name]
        opened = self._lists[name]
        period = self.periods[sealed.period.name]
        design = period.design
        if opened.heads or opened.link != commitments.END:
            raise BadProof(f"The release leaves out slots of the list {quoted(name)}.")
        if sealed.generation and not self._trial.recoveries:
            raise BadProof(f"The list {quoted(name)} is of a later generation, but no recovery was logged.")
        if design.slots_per_stratum is None:
            arms = {code.encode() for code in design.arms_by_code}
            if not {value.partition(b"\0")[0] for value in opened.values} <= arms:
                raise BadProof(f"The list {quoted(name)} holds an arm that the design does not have.")
            return
        place = Place(sealed.site, sealed.stratum)
        drawn = slot_values(design, period.seed, place, len(opened.values), sealed.generation)
        # A list that replaces another of the same design is as long as what that one had left, if
        # that is more.
        replaces_one = sealed.generation or sealed.period.cause not in ("sealing", "amendment")
        is_longer = opened.first_segment > design.slots_per_stratum
        right_length = opened.first_segment == design.slots_per_stratum or (replaces_one and is_longer)
        if drawn != opened.values or not right_length:
            raise BadProof(f"The list {quoted(name)} is not the one that the design and the seed give.")

    def _check_outcomes(self) -> None:
        assignments = AssignmentCheck(self._outcomes, self.periods, self._trial)
        for number, given in self._logged.items():
            if number not in self._outcomes:
                raise BadProof(f"The release leaves out the outcome of {quoted(number)}.")
            try:
                slot_value = self._lists[given.list].values[given.slot] if given.list else None
                assignments.check(given, slot_value)
            except BadProof as error:
                raise BadProof(f"Entry {given.seq} is bad: {quoted(number)} {error}.") from None
            except (Refusal, *MALFORMED):
                raise BadProof(f"Entry {given.seq} is bad: {quoted(number)} {WRONG_ARM}.") from None

    def _check_codes(self) -> None:
        """Check that no site has one code twice. Only imported lists, which bring their own, could."""
        imported = {name for name, period in self._trial.periods.items() if period.allocation == "imported"}
        if not imported:
            return
        in_lists: set[tuple[str | None, str]] = set()
        for name, sealed in self._trial.lists.items():
            for value in self._lists[name].values if sealed.period.name in imported else ():
                own_code = fold(value.partition(b"\0")[2].decode())
                if own_code and (sealed.site, own_code) in in_lists:
                    raise BadProof(f"The list {quoted(name)} repeats a code within its site.")
                in_lists.add((sealed.site, own_code))
        given_out: set[tuple[str, str]] = set()
        for number, given in self._logged.items():
            code = (given.event.site, fold(self._outcomes[number].code))
            if code in given_out and given.list is not None:
                raise BadProof(f"Entry {given.seq} is bad: {quoted(number)} repeats a code within its site.")
            if code in given_out:
                self.codes_given_again.append(number)
            given_out.add(code)


def _with_additions(design: Part, period: LoggedPeriod) -> Part:
    document = design.model_dump(mode="json")
    levels = {factor["name"]: factor["levels"] for factor in document["factors"]}
    try:
        for added in period.additions:
            if isinstance(added, SiteAdded):
                document["sites"].append({"code": added.site, "levels": added.levels or {}})
            else:
                levels[added.factor].append(added.level)
        return Part.model_validate(document)
    except MALFORMED:
        raise BadProof("The logged amendments do not make a valid design.") from None
