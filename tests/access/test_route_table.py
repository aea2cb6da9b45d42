"""Every route by every role. The routes come from the application, so a new one cannot escape."""

import re

import pytest
from fastapi.routing import iter_route_contexts

from app.console.site import CONSOLE_ROUTES
from app.core.permissions import Role
from app.server import create_app
from tests.support.client import HTTP, User

ROLES = [role.value for role in Role]
EVERYONE = " ".join(ROLES)
IN_TRIAL = " ".join(ROLES[1:])
STAFF = "enroller investigator"
AT_SITES = "enroller investigator pharmacist"
LOOK_UP = "enroller investigator pharmacist analyst monitor"
OVERSEEING = "statistician analyst auditor"
INVITING = "admin manager"
RUNNING_IT = "statistician manager"
EXPORTING = f"{LOOK_UP} statistician auditor"
PUBLIC = "public"
BY_SECRET = "whoever has the URL"
T = "/v1/trials/{trial_id}"

ALLOWED = {
    "GET /openapi.json": PUBLIC,
    "GET /docs": PUBLIC,
    "GET /healthz": PUBLIC,
    "GET /readyz": PUBLIC,
    "GET /metrics": PUBLIC,
    "GET /v1/verifier-key": PUBLIC,
    "GET /v1/me": EVERYONE,
    "GET /v1/audit": "admin",
    "GET /v1/audit/checkpoint": "admin",
    "GET /v1/audit/entries": "admin",
    "POST /v1/audit/verification": "admin",
    "GET /v1/principals": INVITING,
    "POST /v1/principals": INVITING,
    "GET /v1/principals/{name}": INVITING,
    "PUT /v1/principals/{name}/email": "admin",
    "PUT /v1/me/notices": EVERYONE,
    "POST /v1/invitations": INVITING,
    "POST /v1/invitations/check": INVITING,
    "GET /v1/mail": "admin",
    f"GET {T}/access": f"admin auditor {RUNNING_IT}",
    f"POST {T}/release/verification": OVERSEEING,
    "POST /v1/principals/{name}/rotate": "admin",
    "POST /v1/principals/{name}/invitation": INVITING,
    "POST /v1/principals/{name}/revoke": "admin",
    "POST /v1/principals/{name}/grants": INVITING,
    "DELETE /v1/principals/{name}/grants/{grant_id}": INVITING,
    "GET /v1/trials": EVERYONE,
    "POST /v1/trials": "statistician",
    f"GET {T}": IN_TRIAL,
    f"PUT {T}": "statistician",
    f"DELETE {T}": "statistician",
    f"POST {T}/reopen": "statistician",
    f"POST {T}/amendments": RUNNING_IT,
    f"POST {T}/amendments/check": RUNNING_IT,
    f"GET {T}/amendments": OVERSEEING,
    f"GET {T}/design": "statistician",
    f"POST {T}/rehearsals": "statistician",
    f"PUT {T}/list": "statistician",
    f"POST {T}/list": "statistician",
    f"GET {T}/webhooks": "statistician",
    f"POST {T}/webhooks": "statistician",
    f"DELETE {T}/webhooks/{{webhook_id}}": "statistician",
    f"POST {T}/webhooks/{{webhook_id}}/test": "statistician",
    f"GET {T}/webhooks/{{webhook_id}}/deliveries": "statistician",
    f"POST {T}/webhooks/{{webhook_id}}/deliveries/{{delivery_id}}/resend": "statistician",
    f"PUT {T}/redcap": STAFF,
    f"DELETE {T}/redcap": STAFF,
    f"GET {T}/redcap/check": STAFF,
    f"POST {T}/redcap/check": STAFF,
    f"POST {T}/redcap/trigger": STAFF,
    f"POST {T}/redcap/poll": STAFF,
    f"POST {T}/redcap/settlements": STAFF,
    f"GET {T}/redcap": f"{STAFF} statistician",
    f"GET {T}/redcap/queue": f"{STAFF} statistician",
    f"GET {T}/redcap/reconciliation": f"{STAFF} statistician",
    f"POST {T}/redcap/trigger/{{secret}}": BY_SECRET,
    f"POST {T}/seal": "statistician",
    f"GET {T}/audit": "analyst auditor",
    f"GET {T}/audit/entries": "analyst auditor",
    f"POST {T}/audit/verification": "analyst auditor",
    f"GET {T}/audit/checkpoint": "statistician analyst auditor",
    f"POST {T}/enrollments": STAFF,
    f"POST {T}/enrollments/check": STAFF,
    f"GET {T}/enrollments": LOOK_UP,
    f"POST {T}/pause": RUNNING_IT,
    f"POST {T}/resume": RUNNING_IT,
    f"POST {T}/close": "statistician",
    f"POST {T}/sites": RUNNING_IT,
    f"POST {T}/sites/{{site}}/deactivate": RUNNING_IT,
    f"POST {T}/sites/{{site}}/reactivate": RUNNING_IT,
    f"POST {T}/levels": "statistician",
    f"POST {T}/extensions": "statistician",
    f"GET {T}/lists": "statistician",
    f"GET {T}/lists/low": RUNNING_IT,
    f"PUT {T}/caps": "statistician",
    f"POST {T}/release": "statistician analyst",
    f"GET {T}/release": OVERSEEING,
    f"GET {T}/unblindings": f"{OVERSEEING} monitor",
    f"GET {T}/reports/methods": OVERSEEING,
    f"POST {T}/enrollments/{{number}}/corrections": "investigator",
    f"POST {T}/enrollments/{{number}}/unblinding": "investigator",
    f"POST {T}/outside-assignments": "investigator",
    f"POST {T}/enrollments/{{number}}/kit": "investigator pharmacist",
    f"POST {T}/audit/redactions": "auditor",
    f"POST {T}/enrollments/{{number}}/dispensings": AT_SITES,
    f"GET {T}/unblindings/candidates": "investigator",
    f"POST {T}/kits/unblinding": "investigator",
    f"POST {T}/kits/orders": "pharmacist",
    f"GET {T}/kits/orders": AT_SITES,
    f"GET {T}/kits/orders/{{order_id}}": AT_SITES,
    f"POST {T}/kits/orders/{{order_id}}/receipt": AT_SITES,
    f"GET {T}/kits/shelf": AT_SITES,
    f"GET {T}/kits/status": IN_TRIAL,
    f"POST {T}/kits/returns": "pharmacist",
    f"POST {T}/kits/expiry": "pharmacist",
    f"GET {T}/kits/history": "pharmacist",
    f"GET {T}/kits/accountability": "pharmacist",
    f"GET {T}/kits": "pharmacist",
    f"POST {T}/kits": "pharmacist",
    f"POST {T}/kits/uploads": "pharmacist",
    f"POST {T}/kits/shipments": "pharmacist",
    f"POST {T}/kits/marks": "pharmacist",
    f"GET {T}/kits/stock": "pharmacist",
    f"GET {T}/kits/export": "pharmacist",
    f"GET {T}/export": EXPORTING,
    f"GET {T}/reports/recruitment": EVERYONE,
    f"GET {T}/reports/balance": "analyst",
    f"GET {T}/enrollments/{{number}}": LOOK_UP,
}

# A statistician may rehearse in test mode, so these are refused only once the body has been read.
REDCAP = {"url": "http://127.0.0.1/", "project_id": 1, "form": "a", "write": {"code": "b"}}
BODIES = {
    f"POST {T}/enrollments/{{number}}/dispensings": {"visit": "a"},
    f"POST {T}/kits/orders/{{order_id}}/receipt": {"quarantine": False},
    f"PUT {T}/redcap": REDCAP,
    f"POST {T}/redcap/check": REDCAP,
    f"POST {T}/redcap/settlements": {"record": "1", "how": "write_again", "reason": "why"},
    f"POST {T}/enrollments": {"participant": "P1", "site": "AAA", "stratum": {"risk": "low"}},
    f"POST {T}/enrollments/check": {"participant": "P1", "site": "AAA", "stratum": {"risk": "low"}},
}


def routes_of(service):
    # The pages have a table of their own.
    contexts = iter_route_contexts([r for r in create_app(service.store).routes if r not in CONSOLE_ROUTES])
    return {f"{method} {route.path}" for route in contexts for method in route.methods if method != "HEAD"}


def call(user, route):
    method, path = route.split()
    values = {"trial_id": "demo", "number": "AAA01"}
    return user.request(
        method, re.sub(r"{(\w+)}", lambda found: values.get(found[1], "1"), path), BODIES.get(route)
    )


def test_the_table_has_every_route(sqlite):
    assert routes_of(sqlite) == set(ALLOWED)


@pytest.mark.engine_free
def test_each_route_admits_exactly_its_roles(service, trial):
    trial.enroll("P1")
    users = {"admin": service.admin, "statistician": service.designer}
    users |= {role: getattr(trial, role) for role in ROLES[2:]}
    for route, allowed in ALLOWED.items():
        if allowed == PUBLIC:
            assert HTTP.get(service.url + route.split()[1]).status_code == 200, route
            continue
        if allowed == BY_SECRET:
            assert {call(user, route).status_code for user in users.values()} == {404}, route
            continue
        assert call(User(service, "not a token"), route).status_code == 401, route
        statuses = {role: call(user, route).status_code for role, user in users.items()}
        assert {role for role, status in statuses.items() if status != 403} == set(allowed.split()), route
        assert all(status < 500 and status != 401 for status in statuses.values()), route


def test_a_role_in_another_trial_opens_no_route_of_this_one(service, trial):
    trial.enroll("P1")
    other = service.trial(id="other")
    for role in ROLES[1:]:
        for route in ALLOWED:
            if T in route and ALLOWED[route] not in (PUBLIC, BY_SECRET):
                assert call(getattr(other, role), route).status_code == 403, (role, route)
