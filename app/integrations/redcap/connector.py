"""A stored connection, and the rights with which it acts."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pydantic import Field
from sqlalchemy import select

from app.access.registry import find_principal
from app.core.context import Call
from app.core.errors import Forbidden, NotFound, WrongState
from app.core.names import assignment_key
from app.core.permissions import Action
from app.core.text import fold, listed, quoted
from app.core.validation import Model
from app.design.design import Design
from app.enrollment.lookup import all_enrollments, person_with_id, visible_assignments
from app.enrollment.stored import Enrollment
from app.integrations.outbound import Outbound
from app.integrations.redcap.api import Api
from app.integrations.redcap.claims import Claims
from app.integrations.redcap.dictionary import Dictionary, read_dictionary
from app.integrations.redcap.labels import ProjectChanged, changes, labels_of, read_labels
from app.integrations.redcap.mapping import GROUP, Cell, Coded, Mapping, Resolved
from app.integrations.redcap.matcher import Matching, fixed_everywhere
from app.integrations.redcap.tables import ConnectionRow, connection_key, connections, is_of_trial, trial_of
from app.integrations.redcap.verdicts import Holder
from app.storage.keyring import Address, Purpose
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.trials.trial import State, Trial, TrialContext, load_trial

CONNECT, VIEW = Action.CONNECT_REDCAP, Action.VIEW_REDCAP
EVERY_ENTRY = 2**62
GROUP_STEM = 18  # Groups whose names agree in so many characters are told apart by their order.


class Setup(Model):
    token: str = Field(repr=False)
    given: Mapping
    resolved: Resolved

    def encrypt(self, tx: Transaction, key: str) -> bytes:
        return tx.encrypt(self.model_dump_json().encode(), _address(key))


def _address(key: str) -> Address:
    trial_id, *randomization = key.split("/", 1)
    return Address.in_trial(trial_id, Purpose.CONNECTION, *randomization)


def open_setup(tx: Transaction, row: ConnectionRow) -> Setup:
    plain = tx.decrypt(row["sealed"], _address(row["trial"]))
    return Setup.model_validate_json(plain)


def connection_of(tx: Transaction, key: str, *, lock: bool = False) -> ConnectionRow:
    if (row := tx.one(connections, lock=lock, trial=key)) is None:
        raise NotFound(f"The {'randomization' if '/' in key else 'trial'} is not connected to REDCap.")
    return row


def require_every_site(context: TrialContext) -> None:
    if not all(context.permit.covers(site.code) for site in context.trial.design.sites):
        own = listed(code for grant in context.permit.grants for code in grant.sites or ())
        raise Forbidden(f"The REDCap connector needs access to all of the trial's sites, not only {own}.")


def acting(tx: Transaction, trial: Trial, name: str) -> TrialContext:
    """As the principal who connected, with the grants that it holds now."""
    if trial.state is State.RELEASED:
        raise WrongState("The connector has stopped, since the trial is released.")
    try:
        if (principal := find_principal(tx, name)) is None:
            raise Forbidden
        context = TrialContext(tx, trial, trial.permit(principal.as_caller(), CONNECT))
        require_every_site(context)
    except Forbidden:
        raise WrongState(
            f"The connector has stopped, since {quoted(name)} may no longer enroll at every site. "
            "Someone who may must connect again."
        ) from None
    return context


def require_fit(mapping: Resolved, whole: Design) -> None:
    """Stop a connection that an amendment has left behind."""
    design = whole.part(mapping.randomization)
    problems = []
    levels = {factor.name: set(factor.levels) for factor in design.own_factors}
    if not levels.keys() - fixed_everywhere(design) <= mapping.factors.keys() <= levels.keys():
        problems.append(f"Its factors are now: {listed(levels) or 'none'}.")
    for name, cell in mapping.factors.items():
        if name in levels and (gone := set(cell.choices.values()) - levels[name] - {""}):
            problems.append(f"The factor {name} no longer has: {listed(sorted(gone))}.")
    criteria = [criterion.name for criterion in design.eligibility]
    if set(map(fold, mapping.eligibility)) != set(map(fold, criteria)):
        problems.append(f"Its criteria are now: {listed(criteria) or 'none'}.")
    choices = mapping.write["arm"].choices.values() if "arm" in mapping.write else ()
    if choices and (new := [arm.code for arm in design.arms if arm.code not in choices]):
        problems.append(f"No choice of {mapping.write['arm'].field} stands for the arm {listed(new)}.")
    if fixed := [arm.code for arm in design.arms if arm.code in mapping.excluded_arms and not arm.optional]:
        problems.append(f"These arms are no longer optional: {listed(fixed)}.")
    if design.kits and "kit" not in mapping.write:
        problems.append("It has kits now, and no field takes them.")
    if problems:
        raise WrongState(
            f"The connector has stopped, since the trial was amended. {' '.join(problems)} "
            "Change the project or the settings, and connect again."
        )


@dataclass(frozen=True)
class Connector:
    call: Call
    api: Api
    mapping: Resolved
    row: ConnectionRow

    @classmethod
    def load(cls, store: Store, outbound: Outbound, key: str) -> "Connector":
        with store.read() as tx:
            trial = load_trial(tx, trial_of(key))
            row = connection_of(tx, key)
            caller, setup = acting(tx, trial, row["principal"]).permit.caller, open_setup(tx, row)
        require_fit(setup.resolved, trial.design)
        return cls(
            Call(store, caller), Api(store, outbound, setup.given.url, setup.token), setup.resolved, row
        )

    @property
    def trial_id(self) -> str:
        return trial_of(self.key)

    @property
    def key(self) -> str:
        return self.row["trial"]

    @contextmanager
    def _read_trial(self) -> Iterator[TrialContext]:
        """Rights and settings may have changed while REDCap was answering."""
        with self.call.store.read() as tx:
            if connection_of(tx, self.key)["sealed"] != self.row["sealed"]:
                raise WrongState("The connection was changed during the work.")
            trial = load_trial(tx, self.trial_id)
            require_fit(self.mapping, trial.design)
            yield acting(tx, trial, self.row["principal"])

    def holder(self, name: str) -> tuple[Trial, Holder | None]:
        with self._read_trial() as context:
            if (enrollment := mapped_enrollment(context, self.mapping.randomization, name)) is None:
                return context.trial, None
            claimed = Claims(context.tx, self.key, self.mapping).has(context.trial.id_key(name))
            return context.trial, Holder(enrollment, claimed, context.tx.keyring.signer)

    def holders(self) -> tuple[Trial, dict[str, Holder]]:
        with self._read_trial() as context:
            return context.trial, holders_by_id(self.call.store, context, self.mapping)

    def enrollments(self) -> list[Enrollment]:
        with self._read_trial() as context:
            return list(mapped_enrollments(self.call.store, context, self.mapping.randomization))

    def siblings_claiming(self, name: str) -> list[Setup]:
        """The trial's other connections to this project in which the record has been its participant's."""
        with self._read_trial() as context:
            tx = context.tx
            rows = tx.select(connections, select(connections).where(is_of_trial(self.trial_id)))
            others = {row["trial"]: open_setup(tx, row) for row in rows if row["trial"] != self.key}
            return [
                setup
                for key, setup in others.items()
                if setup.resolved.project == self.mapping.project
                and Claims(tx, key, setup.resolved).has(context.trial.id_key(name))
            ]

    async def require_same_project(self) -> None:
        """Stop if a mapped event is gone, or a label has changed."""
        if events := {cell.event for cell in self.mapping.cells if cell.event}:
            present = {row.get("unique_event_name") for row in await self.api.export("formEventMapping")}
            if gone := sorted(events.difference(present)):
                raise ProjectChanged([f"The event {event} is gone, or was renamed." for event in gone])
        await self.require_same_labels(self.mapping.cells)

    async def require_same_labels(self, cells: list[Cell]) -> None:
        """Stop if a raw code of these fields no longer means what it meant."""
        if self.row["labels"] is None:
            await self._adopt_labels()
            return
        stored = json.loads(self.row["labels"])
        if found := list(changes(cells, stored, await read_labels(self.api, cells))):
            raise ProjectChanged(found)

    async def _adopt_labels(self) -> None:
        """A connection of format 1 stored none. Today's serve, if they still give each code its meaning."""
        with_groups = any(cell.field == GROUP for cell in self.mapping.cells)
        dictionary = await read_dictionary(self.api, with_groups=with_groups)
        await asyncio.to_thread(self._store_labels, dictionary)

    def _store_labels(self, dictionary: Dictionary) -> None:
        with self._read_trial() as context:
            part = context.trial.design.part(self.mapping.randomization)
            given = open_setup(context.tx, self.row).given
        fresh = Matching(given, dictionary, part, context.trial.arms_of(part.name).values()).meanings
        coded = [cell for cell in self.mapping.cells if isinstance(cell, Coded)]
        if changed := [
            cell.field for cell in coded if cell.choices.items() - fresh.get(cell.field, {}).items()
        ]:
            raise ProjectChanged([f"The codes of {field} no longer mean the same." for field in changed])
        groups = next((cell.choices for cell in coded if cell.field == GROUP), {})
        stems = {name[:GROUP_STEM] for name in groups}
        if rivals := [
            name for name in dictionary.groups if name not in groups and name[:GROUP_STEM] in stems
        ]:
            raise ProjectChanged(
                [f"The group {quoted(name)} is new, and may have moved others." for name in rivals]
            )
        labels = json.dumps(labels_of(self.mapping.cells, dictionary.variables, dictionary.groups))
        with self.call.store.write() as tx:
            row = connection_of(tx, self.key, lock=True)
            if row["labels"] is None:
                tx.update(connections, [row | {"labels": labels}])
        self.row["labels"] = labels


def mapped_enrollment(context: TrialContext, randomization: str, name: str) -> Enrollment | None:
    own = visible_assignments(context, person_with_id(context, name))
    return next((enrollment for enrollment in own if _is_mapped(enrollment, randomization)), None)


def mapped_enrollments(store: Store, context: TrialContext, randomization: str) -> Iterator[Enrollment]:
    everyone = all_enrollments(store, context, EVERY_ENTRY)
    return (enrollment for enrollment in everyone if _is_mapped(enrollment, randomization))


def holders_by_id(store: Store, context: TrialContext, mapping: Resolved) -> dict[str, Holder]:
    trial = context.trial
    claimed = Claims(context.tx, connection_key(trial.id, mapping.randomization), mapping).everyone()
    return {
        name: Holder(enrollment, trial.id_key(name) in claimed, store.keyring.signer)
        for name, enrollment in _enrolled_by_id(store, context, mapping.randomization).items()
    }


def _is_mapped(enrollment: Enrollment, randomization: str) -> bool:
    """A record stands for one assignment: the first episode in its connection's randomization."""
    return enrollment.key == assignment_key(enrollment.person, randomization, 1)


def _enrolled_by_id(store: Store, context: TrialContext, randomization: str) -> dict[str, Enrollment]:
    """By every folded id that each has had, unless it was freed."""
    found: dict[str, Enrollment] = {}
    for enrollment in mapped_enrollments(store, context, randomization):
        freed = {fold(later.participant or "") for later in enrollment.history if later.kind == "id_freed"}
        former = set(map(fold, enrollment.ids)) - freed
        found |= dict.fromkeys(former - found.keys(), enrollment)
        found[fold(enrollment.now.participant)] = enrollment
    return found
