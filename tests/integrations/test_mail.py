"""Mail, against a real SMTP server."""

import json
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import pytest

from tests.support import drugs
from tests.support.client import WHY, ok
from tests.support.connected import Connected
from tests.support.console import PASSWORD, Visitor, give_password, signed_in
from tests.support.mail import Mailbox, give_address, path_in, text_of, wait_until_sent
from tests.support.operator import Operator
from tests.support.redcap import Redcap
from tests.support.service import wait_for
from tests.support.stories import amend

pytestmark = pytest.mark.engine_free

NEW_PASSWORD = {"new_password": "another long password", "repeated": "another long password"}


@pytest.mark.parametrize("scheme", ["smtps", "smtp+starttls"])
def test_mail_test_sends_over_tls_or_says_what_is_wrong(run, tmp_path, monkeypatch, scheme):
    server = Mailbox(tmp_path, scheme)

    def problem(**changes):
        return run("mail", "test", "me@example.org", status=1, **server.settings | changes).err

    try:
        assert "certificate is not trusted" in problem()
        monkeypatch.setenv("SSL_CERT_FILE", str(server.authority))
        said = problem(smtp_url=server.settings["smtp_url"].replace("p%40ss", "wrong-secret"))
        assert "refused the login (535)" in said
        assert "wrong-secret" not in said
        assert server.raw == []
        run("mail", "test", "me@example.org", **server.settings)
        assert path_in(server.wait("me")) == "/"
        server.refusals["me@example.org"] = "550 No such user"
        assert "refused the recipient's address (550)" in problem()
    finally:
        server.stop()


def test_starttls_never_falls_back_to_plain_text(run, mailbox):
    settings = mailbox.settings | {"smtp_url": f"smtp+starttls://127.0.0.1:{mailbox.port}"}
    assert "does not offer STARTTLS" in run("mail", "test", "me@example.org", status=1, **settings).err
    assert mailbox.raw == []


def test_an_invitation_is_stored_encrypted_until_it_is_sent_and_a_failure_shows_no_body(mailing, mailbox):
    mailbox.refusals = {"late@example.org": "451 Later", "gone@example.org": "550 Gone"}
    paths = {}
    for name in ("here", "late", "gone"):
        give_address(mailing.user({"role": "statistician"}, name=name), name)
        paths[name] = ok(mailing.admin.post(f"/v1/principals/{name}/invitation"), 201)["path"]
    assert path_in(mailbox.wait("here")) == paths["here"]

    def tried():
        items = ok(mailing.admin.get("/v1/mail"))["items"]
        return all(item["attempts"] for item in items) and {item["recipient"]: item for item in items}

    listed = wait_for(tried)
    assert {name: item["status"] for name, item in listed.items()} == {
        "here": "delivered",
        "late": "pending",
        "gone": "failed",
    }
    stored = mailing.dump()
    assert {row["recipient"] for row in stored["deliveries"] if row["body"]} == {"late"}
    page = signed_in(mailing.admin).get("/mail").text
    assert "(550)" in page
    for path in paths.values():
        assert path.rpartition("/")[2] not in repr(stored) + json.dumps(listed) + page

    mailbox.refusals.clear()
    assert path_in(mailbox.wait("late")) == paths["late"]


def test_each_notice_reaches_its_readers_once_and_none_holds_an_arm_or_a_note(
    mailing, mailbox, run, tmp_path
):
    trial = mailing.draft(slots_per_stratum=8)
    for role in ("enroller", "statistician", "manager", "auditor", "investigator", "monitor"):
        give_address(getattr(trial, role), role)
    give_address(trial.user("investigator", ["BBB"]), "elsewhere")
    trial.seal()
    given = [trial.enroll(f"P{n}") for n in range(8)]
    drugs.unblind(trial, "AAA01")
    amend(trial, title="Second title")
    for role in ("statistician", "manager"):
        mailbox.wait(role, "A list is running low")
    wait_until_sent(mailing)

    told = {readers[0].partition("@")[0] for readers, content in mailbox.raw if b"An unblinding" in content}
    assert told == {"statistician", "manager", "auditor", "investigator"}
    assert len(mailbox.to("statistician", "running low")) == 1
    assert len(mailbox.to("auditor", "checkpoint")) == 2
    receipts = {next(mail.iter_attachments()).get_content() for mail in mailbox.to("enroller", "Enrolled")}
    assert receipts == {reply["receipt"] for reply in given}
    secrets = ["Treatment", "Control", WHY["reason"], *(reply["code"] for reply in given)]
    for name in (*told, "enroller"):
        for mail in mailbox.to(name):
            assert not [secret for secret in secrets if secret in text_of(mail) + mail["Subject"]]

    (tmp_path / "log").write_bytes(trial.export())
    (tmp_path / "sealed.eml").write_bytes(mailbox.wait("auditor", "at sealing").as_bytes())
    (tmp_path / "receipt.eml").write_bytes(mailbox.wait("enroller", "AAA03").as_bytes())
    run("verify", "log", "--key", mailing.key, "--checkpoint", "sealed.eml", "--receipt", "receipt.eml")


def test_a_notice_can_be_turned_off_but_not_that_of_an_unblinding(mailing, mailbox):
    trial = mailing.trial(blinding="blinded")
    doctor = give_address(trial.investigator, "doctor")
    assert doctor.request("PUT", "/v1/me/notices", {"off": ["unblinding"]}).status_code == 422
    signed_in(doctor).post("/account/notices", on=["order"])
    ok(doctor.enroll("P1"), 201)
    drugs.unblind(trial, "AAA01")
    wait_until_sent(mailing)
    assert len(mailbox.to("doctor", "unblinding")) == 1
    assert mailbox.to("doctor", "Enrolled") == []


def test_the_pharmacist_hears_of_an_order_and_of_kits_near_their_expiry(mailing, mailbox):
    trial = drugs.with_kits(mailing, drugs.RESUPPLY)
    give_address(trial.pharmacist, "pharmacist")
    ok(trial.pharmacist.post("/kits/orders", {"site": "AAA"}), 201)
    drugs.confirm_all(trial)
    for n in range(3):
        trial.enroll(f"P{n}")
    (order,) = drugs.in_transit(trial)
    assert path_in(mailbox.wait("pharmacist", "An order to pack")).endswith(order["id"])
    soon = str(datetime.now(UTC).date() + timedelta(days=20))
    drugs.generate(trial, {"T": 1, "C": 1}, expires=soon)
    assert soon in text_of(mailbox.wait("pharmacist", "near their expiry"))


def test_a_name_stays_text_in_a_header(mailing, mailbox):
    name = '"x" <evil@example.org>, =?utf-8?q?=0ABcc:_y?='
    ok(mailing.admin.post("/v1/principals", {"name": name, "email": "odd@example.org"}), 201)
    ok(mailing.admin.post(f"/v1/principals/{quote(name, safe='')}/invitation"), 201)
    mail = mailbox.wait("odd")
    assert [address.addr_spec for address in mail["To"].addresses] == ["odd@example.org"]
    assert "Bcc" not in mail


def test_a_forgotten_password_gets_one_answer_and_a_link_that_works_once(mailing, mailbox, days):
    trial = mailing.trial()
    session = signed_in(trial.enroller)
    give_address(trial.enroller, "nurse")
    give_address(trial.investigator, "system")
    stranger = Visitor(mailing)
    stranger.get("/forgot-password")
    asked = ("nobody", "system@example.org", "NURSE@example.org", trial.enroller.name)
    assert len({stranger.post("/forgot-password", who=who).text for who in asked}) == 1
    link = path_in(mailbox.wait("nurse", "new password"))
    wait_until_sent(mailing)
    assert len(mailbox.raw) == 1

    assert stranger.get(link[:-1] + "x").status_code == 404
    assert "Your password is set" in stranger.post(link, **NEW_PASSWORD).text
    assert stranger.get(link).status_code == 404
    assert session.get("/").url.path == "/sign-in"
    assert stranger.sign_in(trial.enroller.name, PASSWORD).url.path == "/sign-in"
    assert stranger.sign_in(trial.enroller.name, NEW_PASSWORD["repeated"]).url.path == "/"


def test_a_reset_link_ends_with_time_and_with_a_change_of_address(mailing, mailbox, days):
    trial = mailing.trial()
    stranger = Visitor(mailing)
    stranger.get("/forgot-password")
    links = {}
    for role in ("enroller", "auditor"):
        give_password(getattr(trial, role))
        give_address(getattr(trial, role), role)
        stranger.post("/forgot-password", who=f"{role}@example.org")
        links[role] = path_in(mailbox.wait(role, "new password"))
    give_address(trial.enroller, "moved")
    mailbox.wait("enroller", "address in Sealedlot was changed")
    assert len(trial.entries("email.set")) == 3
    assert stranger.get(links["enroller"]).status_code == 404
    assert stranger.get(links["auditor"]).status_code == 200
    days.go_by(1)
    assert stranger.get(links["auditor"]).status_code == 404


def test_low_stock_is_mailed_once_and_the_checkpoint_weekly(mailing, mailbox, days):
    trial = drugs.with_kits(mailing, {})
    give_address(trial.pharmacist, "pharmacist")
    give_address(trial.auditor, "auditor")
    assert "The site AAA is low on kits" in text_of(mailbox.wait("pharmacist", "running low"))
    days.go_by(8)
    checkpoint = next(mailbox.wait("auditor", "this week").iter_attachments()).get_content()
    assert "trial/demo" in checkpoint
    wait_until_sent(mailing)
    assert len(mailbox.to("pharmacist", "running low")) == 1


def test_a_stopped_connector_and_a_needed_recovery_are_mailed(mailing, mailbox, run, request):
    trial, redcap = mailing.trial(), Redcap()
    request.addfinalizer(redcap.stop)
    give_address(trial.statistician, "statistician")
    link = Connected(trial, redcap)
    redcap.fields["risk"] = ("intake", "radio", "1, Low | 0, High")
    ok(link.user.post("/redcap/poll"), 202)
    assert "of risk was 'Low'" in text_of(mailbox.wait("statistician", "REDCap"))

    operator = Operator(mailing, run, request.getfixturevalue("postgres") if mailing.on_postgres else None)
    operator.back_up()
    trial.enroll("P1")
    operator.restore()
    assert "sealedlot recover" in text_of(mailbox.wait("statistician", "needs recovery"))
