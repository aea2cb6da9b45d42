"""A schema as REDCap's allocation table, which holds raw codes and never labels."""

import re
from collections.abc import Iterator, Mapping

from app.core.errors import UnusableInput
from app.core.text import first_repeat, fold, listed, quoted
from app.planning.schema.schema import Schema, number

NUMBER, ARM, GROUP = "redcap_randomization_number", "redcap_randomization_group", "redcap_data_access_group"
# Neither can hold a comma, a quote or a formula, so cells are written as they are: -1 must stay -1.
RAW_CODE = re.compile(r"-[0-9]+(\.[0-9]+)?|[A-Za-z0-9_][A-Za-z0-9_.-]*")
FIELD = re.compile(r"(?!redcap_)[a-z][a-z0-9_]*")


class AllocationTable:
    """`raw` maps COLUMN:VALUE, such as site:AAA, to REDCap's code. Other values stand for themselves."""

    def __init__(self, schema: Schema, raw: Mapping[str, str]) -> None:
        self._schema, design = schema, schema.design
        if (repeat := first_repeat(raw)) is not None:
            raise UnusableInput(f"--redcap-code names {quoted(repeat)} twice.")
        self._raw = {fold(name): code for name, code in raw.items()}
        self._known: set[str] = set()
        self._arms = self._codes("arm", [arm.code for arm in design.arms])
        self._levels = [self._codes(factor.name, list(factor.levels)) for factor in design.factors]
        self._fields = [_field(factor.name) for factor in design.factors]
        self._groups = self._group_codes([site.code for site in design.sites] * design.stratify_by_site)
        if unknown := [quoted(name) for name in raw if fold(name) not in self._known]:
            raise UnusableInput(
                f"The table has no {listed(unknown)}. "
                "--redcap-code takes arm:ARM=CODE, site:SITE=ID or FACTOR:LEVEL=CODE."
            )

    def _codes(self, column: str, values: list[str]) -> dict[str, str]:
        codes = {}
        for value in values:
            name = f"{column}:{value}"
            self._known.add(fold(name))
            codes[value] = self._raw.get(fold(name), value)
            if not RAW_CODE.fullmatch(codes[value]):
                raise UnusableInput(
                    f"{quoted(codes[value])} cannot be a raw code in REDCap. "
                    f"Give the field's own code with --redcap-code {quoted(f'{name}=CODE', 120)}."
                )
        if (repeat := first_repeat(codes.values())) is not None:
            raise UnusableInput(f"Two values of {column} have the REDCap code {quoted(repeat)}.")
        return codes

    def _group_codes(self, sites: list[str]) -> dict[str, str]:
        """Empty for a lone site with no id, which stands for a project that has no groups."""
        if len(sites) == 1 and not sites[0].isdigit() and fold(f"site:{sites[0]}") not in self._raw:
            return {}
        return self._codes("site", sites)

    @property
    def sites_without_id(self) -> list[str]:
        return [site for site, group in self._groups.items() if not group.isdigit()]

    def lines(self) -> Iterator[str]:
        yield ",".join([NUMBER, ARM, *[GROUP] * bool(self._groups), *self._fields])
        for _, site, subject, _, arm, *levels in self._schema.rows():
            group = [self._groups[site]] if site and self._groups else []
            stratum = (codes[level] for codes, level in zip(self._levels, levels, strict=True))
            # The number and not the code: REDCap shows it to blinded staff.
            yield ",".join([number(site, subject), self._arms[arm], *group, *stratum])


def _field(factor: str) -> str:
    if not FIELD.fullmatch(fold(factor)):
        raise UnusableInput(
            f"The factor {quoted(factor)} cannot be a field in REDCap. Name it as the project does: "
            "a letter, then letters, digits and underscores, not starting with redcap_."
        )
    return fold(factor)
