"""Managers, monitors, blinded grants, and inviting many people."""

import json
import re

import pytest

from tests.support import drugs
from tests.support.client import WHY, ok, refused
from tests.support.console import Visitor, signed_in

STAFF = """Name;E-mail;Role;Site;Blind
nurse-1;one@example.org;Enroller;AAA;
nurse-1;one@example.org;investigator;"AAA, BBB";no
assessor;;enroller;all;yes
"""


def create(user, name, role, trial="demo", **grant):
    return user.post("/v1/principals", {"name": name, "grants": [{"role": role, "trial": trial, **grant}]})


def names(user, **search):
    return [account["name"] for account in ok(user.get("/v1/principals", **search))["items"]]


def test_a_manager_deals_only_with_site_staff_of_its_own_trial(trial):
    manager = trial.manager
    for role in ("enroller", "investigator", "monitor"):
        ok(create(manager, role, role), 201)
        ok(manager.post(f"/v1/principals/{role}/invitation"), 201)
    for role in ("pharmacist", "analyst", "auditor", "manager", "statistician"):
        refused(create(manager, "x", role), 403, "forbidden")
        refused(manager.post(f"/v1/principals/{getattr(trial, role).name}/invitation"), 403, "forbidden")
    refused(create(manager, "x", "enroller", trial="other"), 403, "forbidden")
    refused(manager.post("/v1/principals/admin/invitation"), 403, "forbidden")
    ok(trial.service.admin.post("/v1/principals/enroller/grants", {"role": "analyst", "trial": "other"}), 201)
    refused(manager.post("/v1/principals/enroller/invitation"), 403, "forbidden")
    assert "admin" not in names(manager)
    assert "other" not in manager.get("/v1/principals/enroller").text


def test_a_manager_runs_the_sites_and_learns_nothing_of_the_method(trial):
    manager = trial.manager
    sites = [{"code": "AAA", "name": "Leeds", "time_zone": "Europe/London"}, {"code": "BBB"}]
    replies = [
        ok(manager.post("/amendments", WHY | {"changes": {"sites": sites}})),
        ok(manager.post("/sites", {"code": "CCC"})),
        ok(manager.post("/pause", WHY)),
        ok(manager.post("/resume", WHY)),
    ]
    for n in range(10):
        trial.enroll(f"P{n}")
    replies.append(ok(manager.get("/lists/low")))
    assert [set(low) & {"slots", "left"} for low in replies[-1]["items"]] == [set()]
    assert not re.search("block|slots_per", json.dumps(replies))
    refused(manager.post("/amendments", WHY | {"changes": {"title": "x"}}), 403, "forbidden")
    refused(manager.post("/amendments", WHY | {"retire_lists": True}), 403, "forbidden")


def test_in_an_open_trial_a_monitor_and_a_blinded_grant_get_neither_arm_nor_code(trial):
    assessor = trial.assessor
    assert ok(assessor.enroll("P1"), 201)["code"] == "AAA01"
    code = ok(trial.enroller.get("/enrollments/AAA01"))["code"]
    assert code in ("AAA01T", "AAA01C")
    for user in (assessor, trial.monitor):
        shown = [user.get(path).text for path in ("/enrollments", "/enrollments/AAA01")]
        shown.append(signed_in(user).get("~/enrollments/AAA01").text)
        shown.append(json.dumps(trial.table(user)))
        assert not re.search(f"{code}|Treatment|Control", "".join(shown))
        assert ok(user.get("/enrollments", code=code))["items"] == []
    assert drugs.unblind(trial, "AAA01", assessor)["arm"]["code"] == code[-1]


def test_a_grant_that_may_be_a_slip_is_warned_of(trial):
    admin = trial.service.admin
    assert "no trial typo" in ok(create(admin, "a", "enroller", "typo"))["warnings"][0]
    assert "Its sites are: AAA, BBB" in ok(create(admin, "b", "enroller", sites=["AAB"]))["warnings"][0]
    assert "warnings" not in ok(create(admin, "c", "statistician"))
    both = ok(admin.post("/v1/principals/c/grants", {"role": "auditor", "trial": "demo"}))
    assert "audit its own work" in both["warnings"][0]


@pytest.mark.parametrize("was_used", [False, True])
def test_an_ended_grant_conflicts_only_if_the_account_was_used(trial, was_used):
    admin = trial.service.admin
    user = trial.user("analyst", name="slip")
    if was_used:
        ok(user.get())
    (held,) = ok(admin.get("/v1/principals/slip"))["grants"]
    ok(admin.request("DELETE", f"/v1/principals/slip/grants/{held['id']}"))
    again = admin.post("/v1/principals/slip/grants", {"role": "enroller", "trial": "demo"})
    assert again.status_code == (409 if was_used else 201)


def test_a_spreadsheet_invites_everyone_or_nobody(trial):
    manager = trial.manager
    before = names(manager)
    bad = STAFF + "x;;pharmacist;all;\nnurse-1;two@example.org;enroller;BBB;\n"
    said = refused(manager.post("/v1/invitations", content=bad.encode(), trial="demo"), 422, "invalid_list")
    assert re.findall(r"Row (\d)", said) == ["5", "6"]
    preview = ok(manager.post("/v1/invitations/check", content=STAFF.encode("utf-16"), trial="demo"))
    assert [len(person["grants"]) for person in preview["people"]] == [2, 1]
    assert names(manager) == before

    invited = ok(manager.post("/v1/invitations", content=STAFF.encode(), trial="demo"), 201)
    assert set(invited["links"]) == {"nurse-1", "assessor"}
    assert names(manager, status="invited", search="ONE@") == ["nurse-1"]
    access = {(row["name"], row["sites"], row["blinded"]) for row in trial.table(trial.auditor, "/access")}
    assert {("assessor", "all", "yes"), ("nurse-1", "AAA, BBB", "no")} <= access


def test_the_commands_invite_many_and_list_who_has_access(sqlite, run, tmp_path):
    trial = sqlite.trial()
    (tmp_path / "staff.csv").write_text(STAFF)
    run("principal", "invite-many", "staff.csv", "--trial", "demo", user=trial.manager)
    assert "assessor" in run("principal", "list", "--role", "enroller", user=trial.manager).out


def test_correcting_an_address_ends_the_invitation_that_went_to_the_old_one(sqlite):
    admin = sqlite.admin
    ok(admin.post("/v1/principals", {"name": "typo", "email": "wrong@example.org"}), 201)
    link = ok(admin.post("/v1/principals/typo/invitation"), 201)["path"]
    changed = ok(admin.request("PUT", "/v1/principals/typo/email", {"email": "right@example.org"}))
    assert "Invite them again" in changed["warnings"][0]
    assert Visitor(sqlite).get(link).status_code == 404


def test_a_spreadsheets_unread_columns_and_shared_addresses_are_named(sqlite):
    manager = sqlite.trial().manager
    rows = "name,email,role,sites,{}\na,one@example.org,enroller,all,yes\nb,ONE@example.org,enroller,all,no\n"

    def check(heading):
        return manager.post("/v1/invitations/check", content=rows.format(heading).encode(), trial="demo")

    assert "head it: blinded" in refused(check("Blinded assessor"), 422, "invalid_list")
    shared, unread = ok(check("Trained"))["warnings"]
    assert "2 accounts have the address" in shared
    assert "Trained" in unread


def test_ending_the_only_blinded_grant_of_someone_who_keeps_another_is_warned_of(sqlite):
    trial = sqlite.trial()
    path = f"/v1/principals/{trial.assessor.name}/grants"
    ok(trial.manager.post(path, {"role": "enroller", "trial": "demo"}), 201)
    page = signed_in(trial.manager).get(f"/people/{trial.assessor.name}/grants/1/end")
    assert "They will see arms at once" in page.text
    assert "no longer blinded" in ok(trial.manager.request("DELETE", f"{path}/1"))["warnings"][0]
