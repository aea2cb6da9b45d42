"""Opening everything: the seed and every slot. Only the release of a trial comes here."""

from collections.abc import Iterator, Sequence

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


def open_every_envelope(store: Store, periods: Sequence[Period]) -> Iterator[tuple[Period, Envelope]]:
    """Every slot of every list of a trial, retired ones too, in order. The first period comes first."""
    trial_id = periods[0].trial_id
    by_name = {period.name: period for period in periods}
    after = ("", -1)
    while True:
        query = (
            select(pages)
            .where(pages.c.trial == trial_id, tuple_(pages.c.list, pages.c.first) > after)
            .order_by(pages.c.list, pages.c.first)
            .limit(PAGES_AT_ONCE)
        )
        with store.read() as tx:
            cipher = trial_cipher(tx, trial_id)
            rows = tx.select(pages, query)
        if not rows:
            return
        for row in rows:
            period = by_name.get(row["list"].partition("#")[2], periods[0])
            page = OpenPage(cipher, period, row["list"], row)
            for slot in page.slots:
                yield period, page.envelope(slot)
        after = (rows[-1]["list"], rows[-1]["first"])
