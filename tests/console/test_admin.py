import re

import pytest
from playwright.sync_api import expect

from tests.console.test_enrolling import click
from tests.support.client import User, ok
from tests.support.console import MARKUP, PASSWORD, Visitor, assert_sound, signed_in

# A name has no slash, so it cannot close a tag.
NAME = MARKUP.replace("/", "") + "?#%41"


def secret_in(reply):
    return re.search(r'id="secret">([^<]+)', reply.text)[1]


def test_a_person_from_invitation_to_revocation(sqlite, browse):
    sqlite.trial()
    page = browse(sqlite.admin)
    click(page, "People")
    click(page, "Invite a person")
    page.get_by_label("Name").fill(NAME)
    page.get_by_label("Organisation").fill(MARKUP)
    page.get_by_label("Role").select_option("enroller")
    page.get_by_text("does not exist yet").click()
    page.get_by_label("Its site codes").fill(f"AAA, {MARKUP.replace(';', '')}")
    click(page, "Create the invitation")
    expect(page.get_by_label("Trial", exact=True)).to_have_attribute("aria-invalid", "true")
    assert_sound(page)
    page.get_by_label("Trial", exact=True).select_option("demo")
    click(page, "Create the invitation")
    assert_sound(page)
    assert "slot_" not in page.content()
    person, link = Visitor(sqlite), page.locator("#secret").inner_text()
    person.get(link)
    person.post(link, new_password=PASSWORD, repeated=PASSWORD)
    person.sign_in(NAME)
    assert person.get("~/enroll").status_code == 200

    click(page, "All accounts")
    assert_sound(page)
    click(page, NAME)
    page.get_by_label("Role", exact=True).select_option("analyst")
    page.get_by_label("Trial", exact=True).select_option("demo")
    click(page, "Grant the role")
    expect(page.locator(".error")).to_contain_text("Nobody may be both")
    assert_sound(page)
    click(page, "End the role")
    click(page, "End the role")
    assert person.get("~/enroll").status_code == 403
    click(page, "Revoke")
    assert_sound(page)
    assert person.get("/account").url.path == "/account"
    click(page, "Revoke the account")
    assert person.get("/account").url.path == "/sign-in"


def test_a_systems_token_is_shown_once_and_a_persons_never(sqlite):
    admin = signed_in(sqlite.admin)
    old = secret_in(
        admin.post("/new-system", name="edc", role="enroller", new_trial="later", all_sites="yes")
    )
    assert ok(User(sqlite, old).get("/v1/me"))["grants"][0]["trial"] == "later"
    assert "No such trial yet" in admin.get("/people/edc").text
    new = secret_in(admin.post("/people/EDC/rotate"))
    assert [User(sqlite, token).get("/v1/me").status_code for token in (old, new)] == [401, 200]

    person = signed_in(sqlite.user({"role": "statistician"}, name="sam"))
    replies = [admin.post("/new-person", name="invited", role="admin")]
    replies += [admin.post(f"/people/{name}/rotate") for name in ("SAM", "invited")]
    replies += [admin.get(path) for path in ("/people", "/people/edc", "/service-log")]
    assert not any("slot_" in ok(reply).text for reply in replies)
    assert person.get("/account").url.path == "/sign-in"


def test_a_new_invitation_ends_the_old_one(sqlite):
    admin = signed_in(sqlite.admin)
    first = secret_in(admin.post("/new-person", name="sam", role="admin"))
    second = secret_in(admin.post("/people/sam/invitation"))
    assert [Visitor(sqlite).get(link).status_code for link in (first, second)] == [404, 200]


@pytest.mark.parametrize("path", ["/new-person", "/new-system"])
def test_each_mistake_stands_beside_its_field_and_creates_nobody(sqlite, path):
    admin = signed_in(sqlite.admin)
    for field, typed in [
        ("name", {"name": "ADMIN"}),
        ("name", {"name": "a/b"}),
        ("role", {"role": ""}),
        ("role", {"role": "king"}),
        ("trial", {"trial": "Demo trial"}),
        ("trial", {"role": "admin"}),
        ("sites", {"sites": "AAA"}),
        ("all_sites", {"role": "enroller"}),
        ("organisation", {"organisation": "x" * 101}),
    ]:
        reply = admin.post(path, **{"name": "sam", "role": "auditor", "trial": "demo"} | typed)
        assert re.findall(r'id="[\w-]+-(\w+)-error"', reply.text) == [field]
    assert len(ok(sqlite.admin.get("/v1/principals"))["items"]) == 1


def test_the_last_admin_stays(sqlite):
    admin = signed_in(sqlite.admin)
    for path in ("/people/admin/revoke", "/people/admin/grants/1/end"):
        assert "This is the last admin" in admin.post(path).text
    sqlite.user({"role": "admin"})
    reply = admin.post("/people/admin/grants/1/end")
    assert (reply.status_code, reply.url.path) == (200, "/")
