"""`sealedlot serve --demo`: two sealed test-mode trials, a token for each role, and lines to paste."""

import itertools
import json
import secrets
import shlex
import sys
from pathlib import Path

from app.access.logins import set_password
from app.access.models import HOST, NewPrincipal, PrincipalWithToken
from app.access.registry import Registry, all_principals
from app.audit.log import lock_log
from app.core.context import Call
from app.core.errors import UnusableInput
from app.core.permissions import Grant, Role
from app.design.design import EXAMPLE, Design
from app.proof.events import SERVICE_LOG
from app.storage.store import Store
from app.trials import drafts, sealing, views
from app.trials.trial import State

ORGANISATION = "Sealedlot demo"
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
]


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
    return _instructions(url, accounts, password, str(store.keyring.signer.verifier_key))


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
            new = NewPrincipal(name=name, organisation=ORGANISATION, grants=grants)
            accounts[role] = registry.rotate(name) if name in known else registry.create(new)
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
The demo has two sealed test-mode trials: demo (open) and demo-blinded. The API is described at {url}/docs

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
