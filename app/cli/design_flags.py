"""A design from the flags of `sealedlot schema`. Errors name the flag, and not the design's field."""

import re
from typing import Any, TypeVar

from pydantic import ValidationError

from app.cli.arguments import items, pairs
from app.core.errors import UnusableInput
from app.core.text import counted, quoted
from app.core.validation import explain
from app.design.design import Design, Part

Checked = TypeVar("Checked", bound=Design)

FLAGS = {
    "ratio": "--ratio",
    "arms": "--arms",
    "sites": "--sites",
    "factors": "--factor",
    "method": "--block-sizes",
    "slots_per_stratum": "--subjects",
    "seed": "--seed",
}


def from_flags(
    sites: str, subjects: int, block_sizes: str, arms: str, ratio: str | None, factors: list[str] | None
) -> Design:
    codes = items(arms)
    weights = [1] * len(codes) if ratio is None else whole_numbers("--ratio", ratio, "3:1", ":")
    if len(weights) != len(codes):
        raise UnusableInput(
            f"--ratio has {counted(len(weights), 'part')} for {counted(len(codes), 'arm')}. "
            "Name each arm in --arms, and give each one part."
        )
    levels = pairs("--factor", factors)
    return _validated(
        Design,
        {
            "id": "schema",
            "mode": "test",
            "arms": [{"code": code, "ratio": weight} for code, weight in zip(codes, weights, strict=True)],
            "sites": [{"code": code} for code in items(sites)],
            "factors": [{"name": name, "levels": items(text)} for name, text in levels.items()],
            "method": {
                "kind": "permuted_blocks",
                "block_sizes": whole_numbers("--block-sizes", block_sizes, "4,6", ","),
            },
            "slots_per_stratum": subjects,
        },
    )


def rehearsal(design: Part, seed: str, subjects: int) -> Part:
    """The design as a test-mode trial with this seed and size, held to the same checks."""
    return _validated(
        Part, design.model_dump() | {"mode": "test", "seed": seed, "slots_per_stratum": subjects}
    )


def whole_numbers(flag: str, text: str, example: str, between: str) -> list[int]:
    parts = [part.strip() for part in text.split(between)]
    if not all(re.fullmatch(r"[0-9]{1,9}", part) for part in parts):
        raise UnusableInput(f"{flag} takes whole numbers, such as {example}. It got {quoted(text)}.")
    return [int(part) for part in parts]


def _validated(kind: type[Checked], document: dict[str, Any]) -> Checked:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        found = [
            {**each, "loc": [flag for field, flag in FLAGS.items() if field in each["loc"]][:1]}
            for each in error.errors()
        ]
        raise UnusableInput(explain(found)) from None
