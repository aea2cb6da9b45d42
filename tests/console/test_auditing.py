import shlex

from playwright.sync_api import expect

from tests.console.test_enrolling import click
from tests.support.client import ok
from tests.support.console import MARKUP, assert_sound, signed_in


def test_auditing_from_reading_to_the_offline_command(sqlite, browse, run, tmp_path):
    trial = sqlite.trial()
    trial.enroll(MARKUP)
    trial.enroll("P2")
    ok(trial.investigator.post("/enrollments/AAA01/corrections", {"kind": "withdrawn", "reason": MARKUP}))
    page = browse(trial.auditor)
    page.goto("/trials/demo/audit")
    page.get_by_label("Participant id").fill(MARKUP)
    click(page, "Filter")
    expect(page.locator(".log > li")).to_contain_text(["correction to AAA01", f"Enrolled {MARKUP} as AAA01"])
    expect(page.locator(".log > li")).to_have_count(2)
    assert_sound(page)
    click(page, "Redact")
    click(page, "Redact the note for good")
    expect(page.locator(".note")).to_have_text(MARKUP)
    assert_sound(page)
    page.get_by_label("Reason").fill("a name")
    click(page, "Redact the note for good")
    expect(page.locator(".note")).to_have_text(["a name"])

    click(page, "Verify the log")
    kept = {"name": "first.txt", "mimeType": "text/plain", "buffer": trial.first_checkpoint.encode()}
    page.get_by_label("A checkpoint that you kept").set_input_files(kept)
    click(page, "Run the check")
    expect(page.get_by_role("status")).to_contain_text("The service checked itself")
    expect(page.get_by_text("2 enrollments were fixed beforehand")).to_be_visible()
    assert_sound(page)
    for name in ("checkpoint", "Verifier key", "Whole log"):
        with page.expect_download() as started:
            page.get_by_role("link", name=name).click()
        started.value.save_as(tmp_path / started.value.suggested_filename)
    assert run(*shlex.split(page.locator("#command").inner_text())[1:]).out.startswith("VERIFIED")


def test_an_unblindings_reason_is_kept_from_the_auditor_until_release(sqlite):
    trial = sqlite.trial(blinding="blinded")
    trial.enroll("P1")
    ok(trial.investigator.post("/enrollments/AAA01/unblinding", {"reason": "a rash, as expected"}))
    seq = trial.entries("participant.unblinded")[0]["seq"]
    auditor = signed_in(trial.auditor)
    paths = ("~/audit", f"~/audit/notes/{seq}", "~/audit/download?format=csv", "~/audit/download")
    assert not any("a rash" in ok(auditor.get(path)).text for path in paths)
    assert "a rash" in signed_in(trial.analyst).get("~/audit").text
    trial.release()
    assert all("a rash" in auditor.get(path).text for path in paths)


def test_mistakes_are_named_and_what_was_typed_is_kept(sqlite):
    auditor = signed_in(sqlite.trial().auditor)
    reply = auditor.get("~/audit", until="last week", actor="someone")
    assert reply.status_code == 422
    assert all(
        part in reply.text for part in ('until-error">Write it', 'value="last week"', 'value="someone"')
    )
    assert "No entry matches" in auditor.get("~/audit", actor="someone").text
    assert auditor.get("~/audit/download", format="pdf").status_code == 422
    assert {auditor.get(f"~/audit/notes/{entry}").status_code for entry in (0, 1, "x", "9" * 30)} == {404}
    for content in (b"", b"\xff\x00", b"x" * 5000):
        reply = auditor.post("~/audit/verify", files={"checkpoint": ("kept.txt", content)})
        assert 'checkpoint-error">This is not a checkpoint' in reply.text


def test_a_changed_entry_is_reported_and_not_shown(sqlite):
    admin = signed_in(sqlite.admin)
    sqlite.user({"role": "statistician"}, name="real")
    sqlite.drop_triggers()
    row = sqlite.sql("SELECT * FROM entries WHERE log = 'service' ORDER BY seq")[-1]
    sqlite.put_back("entries", row | {"line": row["line"].replace(b"real", b"forged")}, "log", "seq")
    text = admin.get("/service-log").text
    assert f"Entry {row['seq']} fails its check" in text
    assert "forged" not in text
    assert "FAILED" in admin.post("/service-log/verify").text
