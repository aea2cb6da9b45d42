"""One trial's design as the start of another."""

from typing import Any


def as_copy(document: dict[str, Any]) -> dict[str, Any]:
    """Without the arms that amendments closed, which the new trial never had."""
    closed = document.get("closed_arms", {})
    sites = [
        site | {"unavailable_arms": [arm for arm in site.get("unavailable_arms", ()) if arm not in closed]}
        for site in document["sites"]
    ]
    copy = document | {"sites": sites, "closed_arms": {}}
    copy["randomizations"] = [_without(further, closed) for further in document.get("randomizations", ())]
    return copy


def _without(further: dict[str, Any], closed: dict[str, str]) -> dict[str, Any]:
    after = further.get("after") or {}
    if not after.get("arms"):
        return further
    return further | {"after": after | {"arms": [arm for arm in after["arms"] if arm not in closed] or None}}
