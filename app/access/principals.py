"""What an admin, or the operator on the host, does with principals."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.access.gate import current_caller
from app.access.idempotency import idempotent
from app.access.models import HOST, NewPrincipal, Principal, PrincipalWithToken
from app.access.registry import Registry, find_principal
from app.audit.log import lock_log
from app.core.context import Call
from app.core.errors import NotFound, WrongState
from app.core.permissions import Action, Grant, Role
from app.core.text import quoted
from app.proof.events import SERVICE_LOG
from app.storage.store import Store


@contextmanager
def managing(call: Call) -> Iterator[Registry]:
    with call.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        yield Registry(tx, log, current_caller(tx, call.caller).permit(Action.MANAGE_PRINCIPALS).actor)


def still_manages(call: Call, *_: object) -> None:
    with call.store.read() as tx:
        current_caller(tx, call.caller).permit(Action.MANAGE_PRINCIPALS)


@idempotent(still_manages)
def rotate(call: Call, name: str) -> PrincipalWithToken:
    with managing(call) as registry:
        return registry.rotate(name)


@idempotent(still_manages)
def revoke(call: Call, name: str) -> Principal:
    with managing(call) as registry:
        return registry.revoke(name)


def view(call: Call, name: str) -> Principal:
    """The caller's own account, or for an admin any."""
    if name != call.caller.name:
        call.caller.permit(Action.MANAGE_PRINCIPALS)
    with call.store.read() as tx:
        if (principal := find_principal(tx, name)) is None:
            raise NotFound(f"There is no principal {quoted(name)}.")
    return principal


def new_admin(name: str) -> NewPrincipal:
    return NewPrincipal(name=name, grants=(Grant(role=Role.ADMIN),))


def replace_admin_token(store: Store, name: str) -> PrincipalWithToken:
    """For the holder of the master key: a new token for this admin, or a new admin of this name."""
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        registry = Registry(tx, log, HOST)
        existing = find_principal(tx, name)
        if existing is None:
            return registry.create(new_admin(name))
        if not existing.is_admin:
            raise WrongState(f"{quoted(name)} is not an active admin. Give an admin's name, or a new one.")
        return registry.rotate(name)


def revoke_as_host(store: Store, name: str) -> Principal:
    """For the holder of the master key, such as while the service is stopped after a restore."""
    with store.write() as tx, lock_log(tx, SERVICE_LOG) as log:
        return Registry(tx, log, HOST).revoke(name)
