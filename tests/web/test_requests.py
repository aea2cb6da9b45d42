import json

from app.core.errors import Refusal
from app.enrollment import lookup
from tests.support.client import HTTP, ok, refused
from tests.support.service import ROOT


def test_a_bad_body_is_refused_with_its_cause_and_never_echoed(sqlite):
    enroller = sqlite.trial().enroller
    for content, cause in [
        (b'{"participant": "Jane Doe"', "line 1"),
        (b'{"participant": "Jane Doe", "site": "AAA", "site": "BBB"}', "'site' twice"),
        (b'{"participant": NaN}', "NaN"),
        (b'{"participant": "\\ud800", "site": "AAA"}', "participant"),
        (b'{"participant": "Jane Doe\xe9"}', "UTF-8"),
        (b'["Jane Doe"]', "JSON object"),
        (b"[" * 100_000, "nested"),
        (b"9" * 5000, "a number with too many digits"),
        (b"", "required"),
    ]:
        detail = refused(enroller.post("/enrollments", content=content), 422, "invalid_request")
        assert cause in detail
        assert "Jane" not in detail


def test_a_body_past_the_limit_is_refused_however_it_is_sent(sqlite):
    for content in (b" " * (2**20 + 1), iter([b" " * 2**16] * 17)):
        refused(sqlite.admin.post("/v1/principals", content=content), 413, "too_large")


def test_json_is_read_whatever_its_content_type_and_with_a_byte_order_mark(sqlite):
    headers = {
        "Authorization": f"bearer {sqlite.admin.token}",
        "Content-Type": "application/x-www-form-urlencoded",
    }
    ok(HTTP.post(f"{sqlite.url}/v1/principals", content='\ufeff{"name": "x"}', headers=headers), 201)


def test_the_token_is_checked_before_the_body(sqlite):
    reply = HTTP.post(f"{sqlite.url}/v1/trials", content=b"{")
    refused(reply, 401, "unauthenticated")
    assert reply.headers["www-authenticate"] == "Bearer"


def test_odd_urls_get_problems(service, trial):
    enroller = trial.enroller
    refused(enroller.get("/enrollments", partcipant="P1"), 422, "invalid_request")
    refused(enroller.get("/enrollments", participant=["a", "b"]), 422, "invalid_request")
    refused(enroller.get("/enrollments", participant="a\0"), 422, "invalid_request")
    refused(enroller.get("/enrollments", cursor="00"), 422, "invalid_request")
    refused(enroller.get("/enrollments/a%00"), 404, "not_found")
    refused(enroller.get("/v1/trials/a%00"), 404, "not_found")
    refused(enroller.get("/v1/nothing"), 404, "not_found")
    refused(enroller.request("DELETE", "/enrollments/AAA01"), 405, "method_not_allowed")


def test_an_unexpected_error_shows_and_logs_no_message(sqlite, monkeypatch, service_log):
    monkeypatch.setattr(lookup, "by_number", lambda *_: {}["the next arm"])
    reply = sqlite.trial().enroller.get("/enrollments/AAA01")
    refused(reply, 500, "internal_error")
    assert "KeyError" in str(service_log)
    assert "the next arm" not in str(service_log) + reply.text


def test_replies_are_not_cached(sqlite):
    assert sqlite.trial().enroller.enroll("P1").headers["cache-control"] == "no-store"


def test_the_published_openapi_document_is_current_and_has_every_error(sqlite):
    served = HTTP.get(f"{sqlite.url}/openapi.json")
    assert served.json() == json.loads((ROOT / "openapi.json").read_text())
    missing = {kind.code for kind in Refusal.__subclasses__() if f'"{kind.code}"' not in served.text}
    assert missing == {"method_not_allowed"}
    assert "HTTPValidationError" not in served.text
