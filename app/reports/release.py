"""The release bundle: the design, the seed, every slot and every outcome. See docs/formats.md."""

import itertools
from collections.abc import Iterator
from typing import Any

from app.core.context import Call
from app.core.permissions import Action
from app.core.text import compact_json
from app.design.slots import value_as_text
from app.enrollment.lookup import all_enrollments
from app.proof.events import RELEASE_FORMAT, trial_log
from app.proof.events.trials import ReleaseExported
from app.storage.store import Store
from app.tabular.writing import Download
from app.trials.trial import State, TrialContext, lock_trial
from app.vault.release import open_every_envelope, open_origin


def bundle(call: Call, trial_id: str) -> Download:
    with lock_trial(call, trial_id, Action.READ_RELEASE) as change:
        trial = change.trial
        trial.require(State.RELEASED)
        origin = open_origin(change.tx, trial.period)
        logged = change.record(ReleaseExported())
    design = {"salt": origin.salt.hex(), "stored": origin.stored.decode()}
    header = {"format": RELEASE_FORMAT, "log": trial_log(trial_id), "design": design}
    return Download(
        f"{trial_id}-release",
        "jsonl",
        _chunks(itertools.chain([header], _lines(call.store, change, logged.seq))),
    )


def _lines(store: Store, context: TrialContext, before: int) -> Iterator[dict[str, Any]]:
    trial = context.trial
    for envelope in open_every_envelope(store, trial.period):
        yield {
            "list": envelope.list_id,
            "slot": envelope.slot + 1,
            "salt": envelope.salt.hex(),
            "value": value_as_text(trial.design, envelope.value),
            "next": envelope.following.hex(),
        }
    for enrollment, _ in all_enrollments(store, context, before):
        number, outcome = enrollment.number, enrollment.record.outcome
        given = [outcome.arm, outcome.code(trial, number), outcome.kit]
        yield {"number": number, "salt": outcome.salt.hex(), "given": given}


def _chunks(lines: Iterator[dict[str, Any]]) -> Iterator[bytes]:
    while some := list(itertools.islice(lines, 1000)):
        yield b"".join(compact_json(line) + b"\n" for line in some)
