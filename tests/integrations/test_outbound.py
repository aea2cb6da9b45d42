"""Only `check_url`, which calls nothing, ever sees a host that is not a server of these tests."""

import asyncio

import pytest

from app.core.errors import HostNotAllowed, InvalidRequest
from app.core.settings import Settings
from app.integrations.outbound import NoReply, Outbound, check_url

LISTED = Settings(outbound_hosts=" EDC.example , hooks.example:8443,127.0.0.1,[::1]")


@pytest.mark.parametrize(
    "url",
    ["https://edc.EXAMPLE/api/", "https://hooks.example:8443/x", "http://127.0.0.1:9/", "http://[::1]:9/"],
)
def test_a_listed_host_passes_and_by_default_none_does(url):
    assert check_url(LISTED, url).path
    with pytest.raises(HostNotAllowed, match="SEALEDLOT_OUTBOUND_HOSTS"):
        check_url(Settings(), url)


@pytest.mark.parametrize(
    ("url", "refusal"),
    [
        ("https://edc.example.other.example/", HostNotAllowed),
        ("https://sub.edc.example/", HostNotAllowed),
        ("https://other.example/#edc.example", HostNotAllowed),
        ("https://hooks.example/", HostNotAllowed),
        ("http://localhost/", HostNotAllowed),
        ("http://edc.example/", InvalidRequest),
        ("https://edc.example@other.example/", InvalidRequest),
        ("ftp://edc.example/", InvalidRequest),
        ("https://edc.example:99999/", InvalidRequest),
        ("https://edc.example/\n", InvalidRequest),
        ("", InvalidRequest),
    ],
)
def test_other_urls_are_refused(url, refusal):
    with pytest.raises(refusal):
        check_url(LISTED, url)


def post(url, settings=LISTED, **options):
    return asyncio.run(Outbound(settings).post(url, content=b"{}", **options))


def test_a_host_that_left_the_list_is_not_called(receiver):
    with pytest.raises(NoReply, match="SEALEDLOT_OUTBOUND_HOSTS"):
        post(receiver.url, Settings())
    assert receiver.calls == []


def test_a_redirect_is_not_followed(receiver):
    receiver.status, receiver.headers = 307, {"location": receiver.url}
    assert post(receiver.url).status == 307
    assert len(receiver.calls) == 1


def test_time_and_size_are_bounded(receiver):
    receiver.endless = True
    with pytest.raises(NoReply, match="larger than"):
        post(receiver.url)
    receiver.held = True
    with pytest.raises(NoReply, match="within"):
        post(receiver.url, seconds=0.1)
