"""The release bundle: the design, the seed, every slot and every outcome. See docs/formats.md."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

from app.audit import self_check
from app.audit.export import LogAccess
from app.audit.log import export_format
from app.core.context import Call
from app.core.permissions import Action
from app.core.text import compact_json
from app.design.format_1 import fits_format_1
from app.design.slots import value_as_text
from app.enrollment.lookup import all_enrollments
from app.proof import commitments
from app.proof.events import RELEASE_FORMATS, trial_log
from app.proof.events.trials import ReleaseExported
from app.storage.store import Store
from app.tabular.writing import Download
from app.trials.trial import State, TrialContext, lock_trial
from app.vault.periods import Period
from app.vault.release import open_every_envelope, open_origin


def bundle(call: Call, trial_id: str) -> Download:
    with lock_trial(call, trial_id, Action.READ_RELEASE) as change:
        trial = change.trial
        trial.require(State.RELEASED)
        periods = [trial.period_as_it_was(change.tx, stored) for stored in trial.periods]
        origins = {period.name: open_origin(change.tx, period) for period in periods}
        version = export_format(change.tx, change.log.name)
        logged = change.record(ReleaseExported())
    openings = {
        name: {"salt": origin.salt.hex(), "stored": origin.stored.decode()}
        for name, origin in origins.items()
    }
    first = openings.pop("")
    if not fits_format_1(json.loads(first["stored"])["design"]):
        version = 2
    header: dict[str, Any] = {"format": RELEASE_FORMATS[version], "log": trial_log(trial_id), "design": first}
    if openings:
        header["periods"] = openings
    lines = itertools.chain([header], _slots(call.store, periods), _outcomes(call.store, change, logged.seq))
    return Download(f"{trial_id}-release", "jsonl", _chunks(lines))


def verify(call: Call, trial_id: str, kept: self_check.KeptCheckpoint) -> self_check.Verdict:
    """The service's own check of the bundle against the log."""
    chunks = bundle(call, trial_id).chunks
    actor = call.caller.permit(Action.READ_RELEASE, trial_id).actor
    return self_check.verify(LogAccess(call.store, trial_log(trial_id), actor, unblinded=True), kept, chunks)


def _slots(store: Store, periods: list[Period]) -> Iterator[dict[str, Any]]:
    for period, envelope in open_every_envelope(store, periods):
        yield {
            "list": envelope.list_id,
            "slot": envelope.slot + 1,
            "salt": envelope.salt.hex(),
            "value": value_as_text(period.design, envelope.value),
            "next": envelope.following.hex(),
        }


def _outcomes(store: Store, context: TrialContext, before: int) -> Iterator[dict[str, Any]]:
    for enrollment in all_enrollments(store, context, before):
        outcome = enrollment.record.outcome
        given = commitments.given(
            outcome.arm, enrollment.code(context.trial), outcome.kit, outcome.pseudo_arm
        )
        yield {"number": enrollment.number, "salt": outcome.salt.hex(), "given": given}


def _chunks(lines: Iterator[dict[str, Any]]) -> Iterator[bytes]:
    while some := list(itertools.islice(lines, 1000)):
        yield b"".join(compact_json(line) + b"\n" for line in some)
