"""A list that was made elsewhere."""

from typing import Literal

from app.core.validation import Model
from app.design.methods.base import Ratio

MAX_OWN_CODE = 64


class Imported(Model):
    """The list is uploaded to the draft. Whoever made it knows it."""

    kind: Literal["imported"]

    def check(self, ratio: Ratio) -> None:
        """Any ratio will do. The upload's report says where the list departs from it."""
