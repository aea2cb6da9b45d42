"""Every page by every role. The pages come from the console, so a new one cannot escape."""

import json
import re
from fnmatch import fnmatchcase

import pytest

from app.console.site import PAGES
from tests.access.test_route_table import (
    AT_SITES,
    EVERYONE,
    EXPORTING,
    IN_TRIAL,
    INVITING,
    LOOK_UP,
    OVERSEEING,
    PUBLIC,
    ROLES,
    RUNNING_IT,
    STAFF,
)
from tests.support.console import PASSWORD, Visitor, signed_in
from tests.support.service import Service

ROUTES = [
    f"{method} {page.path.replace('/trials/{trial_id}', '~')}"
    for page in PAGES
    for method in page.methods - {"HEAD"}
]

# The first pattern that matches a page decides.
ALLOWED = {
    "* /sign-in": PUBLIC,
    "* /invitation/{secret}": PUBLIC,
    "GET /": EVERYONE,
    "POST /sign-out": EVERYONE,
    "* /account*": EVERYONE,
    "* /forgot-password": PUBLIC,
    "* /new-password/{secret}": PUBLIC,
    "GET /resume": EVERYONE,
    "* /people/{name}/r*": "admin",
    "POST /people/{name}/email": "admin",
    "* /people*": INVITING,
    "* /new-person": INVITING,
    "* /new-system": INVITING,
    "* /invitations*": INVITING,
    "GET /access/{trial}": f"admin auditor {RUNNING_IT}",
    "GET /mail": "admin",
    "* /service-log*": "admin",
    "GET /design/methods.css": EVERYONE,
    "* /design*": "statistician",
    "GET ~": IN_TRIAL,
    "* ~/design*": "statistician",
    "* ~/enrollments/{number}/correct": "investigator",
    "* ~/enrollments/{number}/kit": "investigator pharmacist",
    "* ~/enrollments/{number}/visit": AT_SITES,
    "* ~/shelf*": AT_SITES,
    "GET ~/contacts": IN_TRIAL,
    "GET ~/enrollments/{number}*": LOOK_UP,
    "GET ~/participants": LOOK_UP,
    "* ~/enroll": STAFF,
    "* ~/enroll/*": STAFF,
    "* ~/unblind*": "investigator",
    "* ~/outside": "investigator",
    "GET ~/amendments*": OVERSEEING,
    "GET ~/lists": RUNNING_IT,
    "* ~/lists*": "statistician",
    "POST ~/manage/close": "statistician",
    "POST ~/manage/reopen": "statistician",
    "POST ~/manage/levels": "statistician",
    "POST ~/manage/caps*": "statistician",
    "* ~/manage*": RUNNING_IT,
    "* ~/webhooks*": "statistician",
    "POST ~/redcap/reconciliation": f"{STAFF} statistician",
    "* ~/redcap/*": STAFF,
    "* ~/redcap*": f"{STAFF} statistician",
    "* ~/kits*": "pharmacist",
    "GET ~/balance": "analyst",
    "GET ~/reports": IN_TRIAL,
    "GET ~/reports/export": EXPORTING,
    "POST ~/release": "statistician analyst",
    "* ~/release*": OVERSEEING,
    "* ~/audit/notes/{entry}": "auditor",
    "* ~/audit*": "analyst auditor",
}

MENUS = {
    "statistician": "Design, Lists, Sites and states, Amendments, Reports, Webhooks, REDCap, Release",
    "enroller": "Enroll, Participants, Shelf and parcels, Reports",
    "investigator": (
        "Enroll, Participants, Emergency unblinding, Outside assignment, Shelf and parcels, Reports"
    ),
    "pharmacist": "Participants, Kits, Shelf and parcels, Reports",
    "analyst": "Participants, Amendments, Balance, Reports, Audit log, Release",
    "manager": "Lists, Sites and states, Reports",
    "monitor": "Participants, Reports",
    "auditor": "Amendments, Reports, Audit log, Release",
}


def pattern_of(route):
    return next((pattern for pattern in ALLOWED if fnmatchcase(route, pattern)), None)


def allowed(route):
    return ALLOWED[pattern_of(route)].split()


def path_of(route, **values):
    values = {"number": "AAA01", "trial": "demo"} | values
    return re.sub(r"{(\w+)}", lambda found: str(values.get(found[1], 1)), route.split()[1])


def visit(visitor, route, **fields):
    if route.startswith("GET"):
        return visitor.get(path_of(route))
    return visitor.post(path_of(route), password=PASSWORD, **fields)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    running = Service(tmp_path_factory.mktemp("home")).start()
    yield running
    running.stop()


@pytest.fixture(scope="module")
def visitors(service):
    trial = service.trial(blinding="blinded", kits={})
    trial.pharmacist.post("/kits", {"counts": {"T": 4, "C": 4}})
    trial.pharmacist.post("/kits/shipments", {"counts": {"T": 4, "C": 4}, "site": "AAA"})
    trial.enroll("P1")
    users = {"admin": service.admin, "statistician": service.designer}
    return {role: signed_in(users.get(role) or getattr(trial, role)) for role in ROLES}


def test_the_table_has_every_page_and_no_other():
    assert [route for route in ROUTES if pattern_of(route) is None] == []
    assert set(map(pattern_of, ROUTES)) == set(ALLOWED)
    assert len(set(ROUTES)) == len(ROUTES)


def test_each_page_admits_exactly_its_roles(visitors):
    for route in ROUTES:
        if allowed(route) == [PUBLIC] or route == "POST /sign-out":
            continue
        replies = {role: visit(visitor, route) for role, visitor in visitors.items()}
        admitted = {role for role, reply in replies.items() if reply.status_code != 403}
        assert admitted == set(allowed(route)), route
        for reply in replies.values():
            assert reply.status_code < 500, route
            assert reply.url.path != "/sign-in", route
            assert reply.headers["cache-control"] == "no-store", route
            assert "unsafe-" not in reply.headers["content-security-policy"], route


def test_someone_signed_out_is_sent_to_sign_in_from_all_but_the_public_pages(service, visitors):
    stranger = Visitor(service)
    stranger.get("/sign-in")
    for route in ROUTES:
        reply = visit(stranger, route)
        assert bool(reply.history) == (allowed(route) != [PUBLIC]), route
        assert not reply.history or reply.url.path == "/sign-in", route


def test_a_role_in_another_trial_opens_no_page_of_this_one(service, visitors):
    other = service.trial(id="other")
    for role in ROLES[1:]:
        visitor = signed_in(getattr(other, role))
        for route in ROUTES:
            if "~" in route and role in allowed(route):
                assert visit(visitor, route).status_code == 403, (role, route)


def test_every_form_is_refused_without_its_own_csrf_token(service, visitors):
    def changes():
        lines = (json.loads(row["line"]) for row in service.sql("SELECT line FROM entries"))
        return [entry for entry in lines if entry["event"] != "call.refused"]

    before, stranger, another = changes(), Visitor(service), Visitor(service)
    stranger.get("/sign-in")
    another.get("/sign-in")
    for route in filter(lambda route: route.startswith("POST"), ROUTES):
        visitor = visitors.get(allowed(route)[0], stranger)
        someone_elses = visitors["auditor" if visitor is not visitors["auditor"] else "admin"].csrf
        for token in ([], another.csrf, someone_elses):
            reply = visit(visitor, route, csrf=token)
            assert (reply.status_code, "This form is out of date" in reply.text) == (403, True), route
    assert changes() == before


@pytest.mark.parametrize("role", ROLES)
def test_each_role_has_its_own_menu_and_every_entry_opens(visitors, role):
    text = visitors[role].get("/" if role == "admin" else "~").text
    menus = "".join(re.findall(r"<nav .*?</nav>", text, re.DOTALL))
    links = {label: path for path, label in re.findall(r'<a href="([^"]+)"[^>]*>([^<]+)', menus)}
    expected = "People, Service log" if role == "admin" else f"Overview, {MENUS[role]}"
    expected = f"People, {expected}" if role == "manager" else expected
    assert ", ".join(links) == f"Trials, {expected}"
    assert {visitors[role].get(path).status_code for path in links.values()} == {200}
