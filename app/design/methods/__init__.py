"""The methods of allocation. Each is one file in this package, and describes itself: see `BaseMethod`."""

import importlib
import inspect
import pkgutil
from typing import TYPE_CHECKING, Annotated, Union, get_args

from pydantic import Field

from app.design.methods.base import BaseMethod


def _discover() -> dict[str, type[BaseMethod]]:
    found = set()
    for file in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{file.name}")
        for _, kind in inspect.getmembers(module, inspect.isclass):
            if issubclass(kind, BaseMethod) and get_args(kind.model_fields["kind"].annotation):
                found.add(kind)
    in_order = sorted(found, key=lambda kind: (kind.rank, kind.label))
    return {get_args(kind.model_fields["kind"].annotation)[0]: kind for kind in in_order}


METHODS = _discover()
"""Every method by its `kind`, in the order in which the console offers them."""

if TYPE_CHECKING:
    Method = BaseMethod
else:
    Method = Annotated[Union[tuple(METHODS.values())], Field(discriminator="kind")]  # noqa: UP007
