"""`metadata`, with every feature's tables. A table is in it only once its module has been imported."""

import app.access.tables
import app.audit.tables
import app.enrollment.tables
import app.integrations.redcap.tables
import app.integrations.tables
import app.integrations.webhooks.tables
import app.kits.tables
import app.trials.tables
import app.vault.tables  # noqa: F401
from app.storage.tables import metadata

__all__ = ["metadata"]
