"""Asks an RFC 3161 authority for a timestamp. It is sent a hash, and nothing else."""

import asyncio

from rfc3161_client import TimestampRequestBuilder, decode_timestamp_response

from app.audit.self_check import own_roots
from app.core.errors import UnusableInput
from app.core.settings import Settings
from app.integrations.outbound import NoReply, Outbound
from app.proof.signing import BadProof
from app.proof.statements import Checkpoint
from app.proof.timestamps import stamped_at

SECONDS = 10
GRANTED = 0


async def request_stamp(settings: Settings, outbound: Outbound, checkpoint: Checkpoint) -> bytes:
    """The authority's reply. A bad one raises NoReply, since no entry can be taken out of the log again."""
    assert settings.timestamp_url
    query = TimestampRequestBuilder().data(checkpoint.text.encode()).build()
    reply = await outbound.post(
        settings.timestamp_url.get_secret_value(),
        content=query.as_bytes(),
        headers={"Content-Type": "application/timestamp-query"},
        seconds=SECONDS,
        is_a_setting=True,
    )
    if reply.status != 200:
        raise NoReply(f"It answered HTTP {reply.status}.")
    try:
        answer = decode_timestamp_response(reply.body)
        if answer.status != GRANTED:
            raise NoReply(f"It refused, with the status {answer.status}.")
        stamped = answer.tst_info
        if stamped.nonce != query.nonce or stamped.message_imprint.message != query.message_imprint.message:
            raise NoReply("Its stamp is of other data.")
        if not answer.signed_data.certificates:
            raise NoReply("Its stamp lacks the certificate.")
    except ValueError:
        raise NoReply("Its reply is no timestamp.") from None
    try:
        roots = await asyncio.to_thread(own_roots, settings)
    except UnusableInput as unusable:
        raise NoReply(str(unusable)) from None
    if roots:
        try:
            stamped_at(reply.body, checkpoint, roots)
        except BadProof:
            raise NoReply("Its stamp is not signed under SEALEDLOT_TIMESTAMP_ROOT.") from None
    return reply.body
