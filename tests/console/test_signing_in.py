import re
import time

import pytest

from app.access import logins, sessions
from app.core.clock import earlier, later
from tests.support.client import HTTP, ok
from tests.support.console import PASSWORD, Visitor, give_password, signed_in
from tests.support.service import Service


def is_in(visitor):
    return visitor.get("/account").url.path == "/account"


def test_an_invitation_works_once_and_the_trials_auditor_sees_it(service, trial):
    path = ok(service.admin.post(f"/v1/principals/{trial.analyst.name}/invitation"))["path"]
    visitor = Visitor(service)
    visitor.get(path)
    assert visitor.post(path, new_password="short", repeated="short").status_code == 422
    assert visitor.post(path, new_password=PASSWORD, repeated="other").status_code == 422
    assert visitor.post(path, new_password=PASSWORD, repeated=PASSWORD).url.path == "/sign-in"
    assert visitor.post(path, new_password=PASSWORD * 2, repeated=PASSWORD * 2).status_code == 404
    assert visitor.sign_in(" ANALYST-demo").url.path == "/"
    assert {"principal.invited", "password.set"} <= {entry["event"] for entry in trial.entries()}
    assert not any(
        secret in repr(service.dump())
        for secret in (PASSWORD, "argon2", path.split("/")[2], *visitor.http.cookies.values())
    )


def test_an_old_invitation_is_refused(sqlite, monkeypatch):
    monkeypatch.setattr(logins, "INVITATION_SECONDS", -1)
    assert (
        Visitor(sqlite).get(ok(sqlite.admin.post("/v1/principals/admin/invitation"))["path"]).status_code
        == 404
    )


@pytest.mark.parametrize("ending", ["revoke", "rotate", "idle", "sign-out", "new password", "invitation"])
def test_a_sign_in_ends(sqlite, monkeypatch, ending):
    user = sqlite.trial().enroller
    visitor = signed_in(user)
    cookies = dict(visitor.http.cookies)
    assert is_in(visitor)
    if ending == "idle":
        monkeypatch.setattr(sessions, "earlier", lambda seconds: later(31 * 60 - seconds))
    elif ending == "sign-out":
        visitor.post("/sign-out")
    elif ending == "new password":
        visitor.post("/account/password", password=PASSWORD, new_password=PASSWORD * 2, repeated=PASSWORD * 2)
    else:
        ok(sqlite.admin.post(f"/v1/principals/{user.name}/{ending}"))
    visitor.http.cookies = cookies
    assert not is_in(visitor)


def test_repeated_failures_are_slowed_and_logged(service, monkeypatch):
    monkeypatch.setattr(sessions, "FREE_TRIES", 3)
    visitor = give_password(service.admin)
    said = {
        re.search(r"<p>(The name.*?)</p>", visitor.sign_in(name, "wrong").text)[1]
        for name in ["nobody"] + ["admin"] * 4
    }
    assert len(said) == 1
    assert visitor.sign_in("admin").status_code == 403
    assert service.admin.get("/v1/audit").text.count("signin.failed") == 3
    with service.store.write() as tx:
        logins.save_login(tx, "admin", wait_until=earlier(1))
    assert visitor.sign_in("admin").status_code == 200


def test_a_strangers_guesses_do_not_keep_a_person_out_of_their_own_browser(sqlite, monkeypatch):
    monkeypatch.setattr(sessions, "FREE_TRIES", 2)
    own, stranger = signed_in(sqlite.admin), Visitor(sqlite)
    own.post("/sign-out")
    for wrong in (stranger, stranger):
        wrong.sign_in("admin", "wrong")
    assert (stranger.sign_in("admin").status_code, own.sign_in("admin").status_code) == (403, 200)
    own.post("/sign-out")
    for _ in range(2):
        own.sign_in("admin", "wrong")
    assert own.sign_in("admin").status_code == 403


def test_an_invitation_ends_the_old_password_and_a_rotation_ends_the_invitation(sqlite):
    user = sqlite.trial().analyst
    visitor = give_password(user)
    path = ok(sqlite.admin.post(f"/v1/principals/{user.name}/invitation"))["path"]
    assert visitor.sign_in(user.name).status_code == 403
    ok(sqlite.admin.post(f"/v1/principals/{user.name}/rotate"))
    assert visitor.get(path).status_code == 404


def test_guessing_the_password_from_an_open_session_ends_it(sqlite):
    visitor = signed_in(sqlite.admin)
    for _ in range(5):
        assert is_in(visitor)
        visitor.post("/account/password", password="wrong", new_password=PASSWORD, repeated=PASSWORD)
    assert not is_in(visitor)


def test_required_one_time_codes_are_set_up_first_and_each_works_once(tmp_path):
    service = Service(tmp_path, require_totp=True).start()
    try:
        visitor, other = signed_in(service.admin), Visitor(service)
        other.sign_in("admin")
        page = visitor.get("/")
        assert page.url.path == "/account"
        secret = re.search(r'id="totp-key">(\w+)', page.text)[1]
        now, soon = (logins.totp(secret).generate(time.time() + ahead).decode() for ahead in (0, 30))
        assert visitor.post("/account/codes", secret=secret, code="x", password=PASSWORD).status_code == 403
        assert visitor.post("/account/codes", secret=secret, code=now, password=PASSWORD).url.path == "/"
        assert not is_in(other)
        tries = [Visitor(service).sign_in("admin", code=code).status_code for code in ("", now, soon, soon)]
        assert tries == [403, 403, 200, 403]
    finally:
        service.stop()


def test_a_form_needs_its_own_sessions_token(sqlite):
    trial = sqlite.trial()
    nurse, other = signed_in(trial.enroller), signed_in(trial.investigator)
    for csrf in ("", other.csrf):
        assert (
            nurse.post(
                "~/enroll/confirm", csrf=csrf, participant="P1", site="AAA", **{"level-0": "low"}
            ).status_code
            == 403
        )
    assert Visitor(sqlite).post("/sign-in", name=trial.enroller.name, password=PASSWORD).status_code == 403
    assert trial.verify().enrollments == 0


def test_cookies_policy_and_where_a_sign_in_leads(sqlite):
    visitor = give_password(sqlite.admin)
    assert visitor.sign_in("admin", next="/account").url.path == "/account"
    visitor.http.follow_redirects = False
    reply = visitor.sign_in("admin", next="//elsewhere.example")
    assert reply.headers["location"] == "/"
    assert "HttpOnly" in reply.headers["set-cookie"]
    assert "SameSite=lax" in reply.headers["set-cookie"]
    assert (
        "Secure"
        in HTTP.get(f"{sqlite.url}/sign-in", headers={"X-Forwarded-Proto": "https"}).headers["set-cookie"]
    )
    docs = HTTP.get(f"{sqlite.url}/docs")
    assert "default-src 'none'" in docs.headers["content-security-policy"]
    assert "unsafe-" not in docs.headers["content-security-policy"]
    assert not re.search(r'(src|href)="(https?:)?//', docs.text)
