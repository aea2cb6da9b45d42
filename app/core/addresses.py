"""Mail addresses, and the notices that can be sent to them."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator

from app.core.validation import InvalidField, line

_ADDRESS = re.compile(
    r"[\w!#$%&'*+/^`{|}~=-]+(\.[\w!#$%&'*+/^`{|}~=-]+)*@[a-z0-9]([a-z0-9.-]*[a-z0-9])?",
    re.ASCII | re.IGNORECASE,
)

Notice = Literal["enrollment", "low_list", "low_stock", "order", "expiry", "redcap", "recovery", "checkpoint"]
"""Those that a reader can turn off. That of an unblinding, and mail about the account, are always sent."""


def checked_address(text: str) -> str:
    """With its domain in ASCII."""
    local, _, domain = text.rpartition("@")
    try:
        address = f"{local}@{domain.encode('idna').decode()}"
    except UnicodeError:
        address = ""
    if not _ADDRESS.fullmatch(address):
        raise InvalidField("must be one mail address, such as name@example.org", code="wrong_format")
    return address


Email = Annotated[str, *line(254), AfterValidator(checked_address)]
