"""Opening everything: the seed and every slot. Only the release of a trial comes here."""

from collections.abc import Iterator

from sqlalchemy import select, tuple_

from app.storage.store import Store
from app.storage.transaction import Transaction
from app.vault.keyring import trial_cipher
from app.vault.origins import Origin, read_origin
from app.vault.pages import Envelope, OpenPage
from app.vault.periods import Period
from app.vault.tables import pages

PAGES_AT_ONCE = 100


def open_origin(tx: Transaction, period: Period) -> Origin:
    """The design and the seed that sealing committed to."""
    return read_origin(tx, period)


def open_every_envelope(store: Store, period: Period) -> Iterator[Envelope]:
    """Every slot of every list, retired ones too, in order."""
    after = ("", -1)
    while True:
        query = (
            select(pages)
            .where(pages.c.trial == period.trial_id, tuple_(pages.c.list, pages.c.first) > after)
            .order_by(pages.c.list, pages.c.first)
            .limit(PAGES_AT_ONCE)
        )
        with store.read() as tx:
            cipher = trial_cipher(tx, period.trial_id)
            rows = tx.select(pages, query)
        if not rows:
            return
        for row in rows:
            page = OpenPage(cipher, period, row["list"], row)
            for slot in page.slots:
                yield page.envelope(slot)
        after = (rows[-1]["list"], rows[-1]["first"])
