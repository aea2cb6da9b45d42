import pytest

from app.access.gate import current_caller
from app.core.errors import Unauthenticated
from app.core.permissions import Caller
from tests.support.client import User, ok, refused
from tests.support.designs import design


def grant(role, trial="demo"):
    return {"role": role, "trial": None if role == "admin" else trial}


def test_rotating_and_revoking_hold_on_the_next_call(service, trial):
    old = trial.enroller
    new = User(
        service, ok(service.admin.post(f"/v1/principals/{old.name}/rotate"))["token"], prefix=old.prefix
    )
    refused(old.enroll("P1"), 401, "unauthenticated")
    ok(new.enroll("P1"), 201)
    assert ok(service.admin.post(f"/v1/principals/{old.name}/revoke"))["revoked_at"]
    refused(new.enroll("P1"), 401, "unauthenticated")
    refused(service.admin.post(f"/v1/principals/{old.name}/rotate"), 409, "wrong_state")
    refused(service.admin.post("/v1/principals", {"name": old.name.upper()}), 409, "already_exists")
    listing = service.admin.get("/v1/principals")
    assert old.name in listing.text
    assert "token" not in listing.text


def test_a_caller_whose_token_was_replaced_while_it_waited_is_refused_under_the_lock(service, trial):
    user = trial.enroller
    waiting = Caller(user.name, "", (), service.store.keyring.token_hash(user.token.encode()))
    with service.store.read() as tx:
        assert current_caller(tx, waiting).grants
        ok(service.admin.post(f"/v1/principals/{user.name}/rotate"))
        with pytest.raises(Unauthenticated):
            current_caller(tx, waiting)


def test_roles_are_kept_apart(service):
    conflicts = [
        *(
            (role, other)
            for role in ("enroller", "investigator")
            for other in ("admin", "statistician", "pharmacist", "analyst", "auditor")
        ),
        ("statistician", "analyst"),
        ("statistician", "pharmacist"),
    ]
    for pair in conflicts:
        body = {"name": "both", "grants": list(map(grant, pair))}
        refused(service.admin.post("/v1/principals", body), 409, "role_conflict")
    body = {"name": "both", "grants": [grant("statistician", None), grant("enroller")]}
    refused(service.admin.post("/v1/principals", body), 409, "role_conflict")
    service.user(grant("enroller"), grant("investigator"), grant("statistician", "other"), name="both")


def test_past_grants_count(service, trial):
    path = f"/v1/principals/{trial.analyst.name}/grants"
    ok(trial.analyst.get("/enrollments"))
    assert ok(service.admin.request("DELETE", f"{path}/1"))["grants"] == []
    refused(trial.analyst.get("/enrollments"), 403, "forbidden")
    refused(service.admin.post(path, grant("enroller")), 409, "role_conflict")


def test_a_grant_must_fit_its_role(sqlite):
    for bad in (
        {"role": "enroller"},
        {"role": "admin", "trial": "demo"},
        {"role": "analyst", "trial": "demo", "sites": ["AAA"]},
        {"role": "enroller", "trial": "demo", "sites": []},
        {"role": "owner"},
    ):
        refused(sqlite.admin.post("/v1/principals", {"name": "x", "grants": [bad]}), 422, "invalid_request")


def test_a_statistician_of_one_trial_creates_none(sqlite):
    refused(sqlite.user(grant("statistician")).post("/v1/trials", design()), 403, "forbidden")


def test_the_last_admin_stays(service):
    refused(service.admin.post("/v1/principals/admin/revoke"), 409, "wrong_state")
    refused(service.admin.request("DELETE", "/v1/principals/admin/grants/1"), 409, "wrong_state")
    ok(service.user(grant("admin")).post("/v1/principals/admin/revoke"))


def test_the_host_replaces_a_lost_admin_token_and_every_log_shows_it(service, trial, run):
    service.stop()
    token = run("admin-token", **service.options).out.strip()
    service.start()
    refused(service.admin.get("/v1/principals"), 401, "unauthenticated")
    admin = User(service, token)
    assert b'"event":"token.rotated","actor":{"name":"host"' in admin.get("/v1/audit").content
    auditor = ok(admin.post("/v1/principals", {"name": "a", "grants": [grant("auditor")]}))["token"]
    assert (
        b'"event":"token.rotated","actor":{"name":"host"'
        in User(service, auditor).get("/v1/trials/demo/audit").content
    )
