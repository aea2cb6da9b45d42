"""A stored connection, and the rights with which it acts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pydantic import Field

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
from app.integrations.redcap.mapping import Mapping, Resolved
from app.integrations.redcap.matcher import fixed_everywhere
from app.integrations.redcap.records import Record
from app.integrations.redcap.tables import ConnectionRow, connections, trial_of
from app.integrations.redcap.verdicts import Verdict, judge
from app.storage.keyring import Address, Purpose
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.trials.trial import State, Trial, TrialContext, load_trial

CONNECT, VIEW = Action.CONNECT_REDCAP, Action.VIEW_REDCAP
EVERY_ENTRY = 2**62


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

    def judge(self, record: Record) -> Verdict:
        with self._read_trial() as context:
            own = visible_assignments(context, person_with_id(context, record.id))
            found = next((one for one in own if _is_mapped(one, self.mapping.randomization)), None)
            return judge(context.trial, record, found)

    def enrolled(self) -> tuple[Trial, dict[str, Enrollment]]:
        with self._read_trial() as context:
            return context.trial, enrolled_by_id(self.call.store, context, self.mapping.randomization)


def _is_mapped(enrollment: Enrollment, randomization: str) -> bool:
    """A record stands for one assignment: the first episode in its connection's randomization."""
    return enrollment.key == assignment_key(enrollment.person, randomization, 1)


def enrolled_by_id(store: Store, context: TrialContext, randomization: str) -> dict[str, Enrollment]:
    """By every folded id that each has had, unless it was freed."""
    found: dict[str, Enrollment] = {}
    for enrollment in all_enrollments(store, context, EVERY_ENTRY):
        if _is_mapped(enrollment, randomization):
            freed = {
                fold(later.participant or "") for later in enrollment.history if later.kind == "id_freed"
            }
            former = set(map(fold, enrollment.ids)) - freed
            found |= dict.fromkeys(former - found.keys(), enrollment)
            found[fold(enrollment.now.participant)] = enrollment
    return found
