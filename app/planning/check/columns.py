"""Which columns `sealedlot check` reads. A factor's has the key `factor NAME`."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.core.errors import UnusableInput
from app.core.text import fold
from app.design.design import Design
from app.planning.lists.allocations import (
    ARM_NAMES,
    CODE_NAMES,
    SITE_NAMES,
    USUAL_FACTORS,
    ColumnChoice,
    design_columns,
    site_names,
)
from app.planning.lists.order import BLOCK_NAMES, SIZE_NAMES
from app.planning.schema import allocation_table as redcap
from app.planning.schema.schema import COLUMNS
from app.tabular.header import WINDOW, plain
from app.tabular.reading import Column, PastLimit, ReadOptions, Row, read_table
from app.tabular.table import is_turned_off

USUAL = {
    "arm": ARM_NAMES,
    "site": SITE_NAMES,
    "code": CODE_NAMES,
    "block": BLOCK_NAMES,
    "block_size": SIZE_NAMES,
}
FACTOR_FLAG = "--factor-column"


def columns_to_check(
    data: bytes,
    design: Design | None,
    named: Mapping[str, str],
    factors: Mapping[str, str],
    options: ReadOptions,
) -> list[Column]:
    """`named` has the headings that the user gave, by the keys of USUAL. `factors` has them by factor."""
    usual, further = _layout(data, options)
    off = {key for key, heading in named.items() if key != "arm" and is_turned_off(heading)}
    named = {key: heading for key, heading in named.items() if key not in off}
    if not design and any(map(is_turned_off, factors.values())):
        factors = {name: heading for name, heading in factors.items() if not is_turned_off(heading)}
        further = ()
    if design:
        choice = ColumnChoice(named.get("arm"), named.get("site"), None, factors)
        found = [c for c in design_columns(design, choice, options) if c.key not in USUAL]
        strata = [replace(column, option=FACTOR_FLAG) for column in found]
    else:
        given = {plain(heading) for heading in named.values()}
        headings = factors or {name: name for name in further if plain(name) not in given}
        strata = [Column(f"factor {name}", (h,), FACTOR_FLAG, bool(factors)) for name, h in headings.items()]
    taken = {plain(name) for name in (*named.values(), *(column.names[0] for column in strata))}
    by_site = design is not None and design.stratify_by_site and len(design.sites) > 1
    columns = []
    for key, names in usual.items():
        names = (named[key],) if key in named else tuple(name for name in names if plain(name) not in taken)
        required = key in named or key == "arm" or (key == "site" and by_site)
        sheets = site_names(design) if key == "site" and design else ()
        if required or key not in off:
            columns.append(Column(key, names, options.name(f"{key}_column"), required, sheets))
    return columns + strata


def _layout(data: bytes, options: ReadOptions) -> tuple[Mapping[str, tuple[str, ...]], Sequence[str]]:
    """Headings to look for, and factors. In a schema or a REDCap table, a factor may have any name."""
    try:
        table = read_table(data, [Column("arm", ("arm", redcap.ARM), "")], options)
        rows = list(itertools.islice(table.rows, WINDOW))
    except PastLimit:
        raise
    except UnusableInput:
        return USUAL, USUAL_FACTORS  # Reading it in earnest will say what is wrong, if anything is.
    header = [fold(name) for name in table.header]
    if set(COLUMNS) <= set(header):
        usual: dict[str, tuple[str, ...]] = {key: (key,) if key in COLUMNS else () for key in USUAL}
        blocks = [header.index("site"), header.index("block")]
        others = [at for at, name in enumerate(header) if name not in COLUMNS]
        further = [at for at in others if _is_constant_in_blocks(rows, at, *blocks)]
    elif redcap.ARM in header:
        usual = dict.fromkeys(USUAL, ()) | {"arm": (redcap.ARM,), "site": (redcap.GROUP,)}
        usual["code"] = (redcap.NUMBER,)
        usual |= {key: USUAL[key] for key in ("block", "block_size")}
        of_blocks = set(map(plain, (*BLOCK_NAMES, *SIZE_NAMES)))
        others = [at for at, name in enumerate(header) if not name.startswith("redcap_")]
        others = [at for at in others if plain(header[at]) not in of_blocks]
        further = [at for at in others if _could_be_levels(rows, at, header.index(redcap.ARM))]
    else:
        return USUAL, USUAL_FACTORS
    return usual, [table.header[at] for at in further if header[at] and _mostly([r.cells[at] for r in rows])]


def _is_constant_in_blocks(rows: list[Row], at: int, site: int, block: int) -> bool:
    """True of a factor, and not of a blank column that has since been filled in."""
    neighbours = itertools.pairwise(row.cells for row in rows)
    within = [(a, b) for a, b in neighbours if a[block] and (a[site], a[block]) == (b[site], b[block])]
    return _mostly([fold(one[at]) == fold(other[at]) for one, other in within])


def _could_be_levels(rows: list[Row], at: int, at_arm: int) -> bool:
    """A factor's levels recur, and with several arms. Labels, notes and the arms' own names do not."""
    arms_by_value = defaultdict(set)
    for row in rows:
        arms_by_value[fold(row.cells[at])].add(row.cells[at_arm])
    mixed = [len(arms_by_value[fold(row.cells[at])]) > 1 for row in rows]
    return sum(mixed) * 2 > len(rows)


def _mostly(values: Sequence[object]) -> bool:
    """A damaged cell must be reported, and not make its whole column go unread."""
    return sum(map(bool, values)) >= 0.75 * len(values)
