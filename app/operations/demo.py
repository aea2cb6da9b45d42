"""`sealedlot serve --demo`: four sealed test-mode trials, a token for each role, and lines to paste."""

import itertools
import json
import os
import secrets
import shlex
import sys
from pathlib import Path
from typing import Any

from app.access.logins import set_password
from app.access.models import HOST, NewPrincipal, PrincipalWithToken
from app.access.registry import Registry, all_principals
from app.audit.log import lock_log
from app.core.context import Call
from app.core.errors import Refusal, UnusableInput
from app.core.permissions import Action, Caller, Grant, Role
from app.core.settings import Settings, read_settings
from app.design.design import EXAMPLE, Design
from app.enrollment.enroll import Waiting, commit_batch
from app.enrollment.models import EnrollmentRequest
from app.proof.events import SERVICE_LOG
from app.rehearsals.kits import stock_every_site
from app.storage.store import Store
from app.trials import drafts, sealing, views
from app.trials.trial import State, lock_trial

ORGANISATION = "Sealedlot demo"
PLATFORM: dict[str, Any] = {
    "id": "demo-platform",
    "title": "Platform demo trial",
    "mode": "test",
    "seed": "demo",
    "arms": [
        {"code": "U", "name": "Usual care", "ratio": 2},
        {"code": "A", "name": "Antiviral", "optional": True},
        {"code": "S", "name": "Steroid", "optional": True},
    ],
    "sites": [{"code": "AAA"}, {"code": "BBB", "unavailable_arms": ["A"]}],
    "factors": [{"name": "age", "levels": ["under 70", "70 or over"], "cuts": [70], "range": [18, 110]}],
    "method": {"kind": "minimization", "p": 0.8},
    "slots_per_stratum": 2000,
    "randomizations": [
        {
            "name": "rescue",
            "arms": [{"code": "N", "name": "No further drug"}, {"code": "M", "name": "Antibody"}],
            "method": {"kind": "permuted_blocks", "block_sizes": [4, 6]},
            "slots_per_stratum": 480,
            "after": {"randomization": "main", "max_days": 21},
        }
    ],
}
PLATFORM_PARTICIPANTS = 24
DRUG: dict[str, Any] = EXAMPLE | {
    "id": "demo-drug",
    "title": "Drug demo trial",
    "mode": "test",
    "blinding": "blinded",
    "arms": [{"code": "A", "name": "Active"}, {"code": "P", "name": "Placebo"}],
    "method": {"kind": "permuted_blocks", "block_sizes": [4, 6]},
    "slots_per_stratum": 480,
    "target": 120,
    "kits": {"resupply": {"floor": 6, "order_after": 3}, "visits": [{"name": "month-6", "kits": 2}]},
    "contacts": [{"name": "Trials unit's duty line", "phone": "+44 20 7946 0000", "when": "day and night"}],
}
DESIGNS = [
    EXAMPLE | {"title": "Open demo trial", "mode": "test", "seed": "demo", "slots_per_stratum": 480},
    EXAMPLE
    | {
        "id": "demo-blinded",
        "title": "Blinded demo trial",
        "mode": "test",
        "blinding": "blinded",
        "arms": [{"code": "A", "name": "Active"}, {"code": "P", "name": "Placebo"}],
        "method": {"kind": "permuted_blocks", "block_sizes": [4, 6]},
        "slots_per_stratum": 480,
    },
    PLATFORM,
    DRUG,
]


def with_mail_in_a_folder(settings: Settings, url: str) -> Settings:
    """It goes through the environment, from which further processes read their settings too."""
    os.environ["SEALEDLOT_MAIL_DIR"] = str((settings.home / "mail").absolute())
    os.environ["SEALEDLOT_MAIL_FROM"] = settings.mail_from or "Sealedlot demo <demo@example.org>"
    os.environ["SEALEDLOT_PUBLIC_URL"] = settings.public_url or url
    return read_settings()


def prepare_demo(store: Store, url: str) -> str:
    """Make whatever is missing, and return the text to print."""
    password = "-".join(secrets.token_hex(2) for _ in range(4))
    accounts = _accounts(store, password)
    call = Call(store, accounts[Role.STATISTICIAN].as_caller())
    states = {trial.id: trial.state for trial in views.list_trials(call, None).items}
    for design in map(Design.model_validate, DESIGNS):
        if design.id not in states:
            drafts.create_draft(call, design)
        if states.get(design.id, State.DRAFT) is State.DRAFT:
            sealing.seal(call, design.id)
            if design.id == PLATFORM["id"]:
                _enroll_in_platform(store, accounts[Role.ENROLLER].as_caller())
            with lock_trial(
                Call(store, accounts[Role.PHARMACIST].as_caller()), design.id, Action.MANAGE_KITS
            ) as change:
                stock_every_site(change)
    instructions = _instructions(url, accounts, password, str(store.keyring.signer.verifier_key))
    folder = None if store.settings.smtp_url else store.settings.mail_dir
    return f"\nMail is not sent, but saved in {folder}\n{instructions}" if folder else instructions


def _enroll_in_platform(store: Store, enroller: Caller) -> None:
    requests: list[dict[str, Any]] = []
    for count in range(1, PLATFORM_PARTICIPANTS + 1):
        person = {"participant": f"DEMO-{count:02d}", "site": "AAA" if count % 3 else "BBB"}
        excluded = ["S"] if count % 6 == 1 else []
        requests.append(person | {"stratum": {"age": 45 + 2 * count}, "excluded_arms": excluded})
        if count % 4 == 0:
            requests.append({**person, "randomization": "rescue"})
    waiting = [Waiting(enroller, EnrollmentRequest.model_validate(request)) for request in requests]
    for result in commit_batch(store, PLATFORM["id"], waiting):
        if isinstance(result, Refusal):
            raise result


def _accounts(store: Store, password: str) -> dict[Role, PrincipalWithToken]:
    """Tokens and passwords are stored as hashes, so each run replaces them."""
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        registry = Registry(tx, log, HOST)
        known = {principal.name: principal for principal in all_principals(tx)}
        if len(known) > 1 and not any(p.organisation == ORGANISATION for p in known.values()):
            raise UnusableInput("This database is in real use, and --demo prints tokens. Use another home.")
        accounts = {}
        for role in Role:
            names = itertools.chain([f"demo-{role}"], (f"demo-{role}-{n}" for n in itertools.count(2)))
            name = next(name for name in names if name not in known or known[name].grants)
            trials = (
                [None] if role in (Role.ADMIN, Role.STATISTICIAN) else [design["id"] for design in DESIGNS]
            )
            grants = tuple(Grant.model_validate({"role": role, "trial": trial}) for trial in trials)
            new = NewPrincipal(
                name=name, organisation=ORGANISATION, email=f"{name}@example.org", grants=grants
            )
            accounts[role] = registry.rotate(name) if name in known else registry.create(new)
            # A home from before a trial joined the demo.
            held = {grant.trial for grant in accounts[role].grants}
            for grant in grants:
                if grant.trial not in held:
                    added = registry.add_grant(name, grant)
                    accounts[role] = accounts[role].model_copy(update={"grants": added.grants})
            set_password(registry, name, password)
    return accounts


def _instructions(url: str, accounts: dict[Role, PrincipalWithToken], password: str, key: str) -> str:
    tokens = "\n".join(f"  {role:<13} {account.token}" for role, account in accounts.items())
    body = json.dumps(
        {"participant": f"P-{secrets.token_hex(3)}", "site": "AAA", "stratum": {"risk": "high"}}
    )
    enroll = (
        f"curl -s {url}/v1/trials/demo/enrollments "
        f"-H 'Authorization: Bearer {accounts[Role.ENROLLER].token}' "
        f"-H 'Content-Type: application/json' -d '{body}'"
    )
    command = shlex.quote(str(Path(sys.argv[0]).absolute()))
    auditor = f"-H 'Authorization: Bearer {accounts[Role.AUDITOR].token}'"
    return f"""
The demo has four sealed test-mode trials: demo (open), demo-blinded, demo-platform, which has
participants already, and demo-drug, whose sites have kits. The API is described at {url}/docs

Console: {url}/
Password: {password}
Names: {", ".join(account.name for account in accounts.values())}

Tokens, which like the password are good until the demo next starts:
{tokens}

Paste these in another terminal.

# Enroll
{enroll}

# Repeat: the same answer, and no second envelope
{enroll}

# Export the log
curl -s {url}/v1/trials/demo/audit {auditor} -o demo-audit.jsonl

# Verify it, with no server and no secret
{command} verify demo-audit.jsonl --key '{key}'
"""
