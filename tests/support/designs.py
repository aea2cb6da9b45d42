from app.design.design import Design
from app.design.elements import Place
from app.design.lists import slot_values


def blocks(*sizes):
    return {"kind": "permuted_blocks", "block_sizes": list(sizes)}


def design(**changes):
    """A design document. A change to None removes the field."""
    document = {
        "id": "demo",
        "title": "Demo",
        "arms": [
            {"code": "T", "name": "Treatment", "ratio": 1},
            {"code": "C", "name": "Control", "ratio": 1},
        ],
        "sites": [{"code": "AAA"}, {"code": "BBB"}],
        "factors": [{"name": "risk", "levels": ["low", "high"]}],
        "method": blocks(4),
        "slots_per_stratum": 12,
    }
    return {name: value for name, value in (document | changes).items() if value is not None}


def arms(*ratio, codes="TCDEF"):
    return [{"code": code, "ratio": weight} for code, weight in zip(codes, ratio, strict=False)]


def expected_arms(document, site, stratum, slots):
    """What a test-mode trial's list must hold."""
    parsed = Design.model_validate(document)
    return [value.decode() for value in slot_values(parsed, parsed.seed, Place(site, stratum), slots)]


LIST_METHODS = [
    blocks(2, 4),
    {"kind": "simple"},
    {"kind": "big_stick", "limit": 2},
    {"kind": "biased_coin", "p": 0.7, "limit": 3},
    {"kind": "block_urn", "limit": 2},
]
MINIMIZATION = {"kind": "minimization", "p": 0.8, "weights": {"risk": 2}}
AGE = {"name": "age", "levels": ["young", "old"], "cuts": [65], "range": [18, 110]}
OPTIONAL = {
    "arms": [{"code": "C", "ratio": 2}, {"code": "T", "optional": True}, {"code": "D", "optional": True}],
    "method": {"kind": "simple"},
    "slots_per_stratum": 60,
}
SECOND = {"name": "second", "arms": arms(1, 1, codes="XY"), "method": blocks(2), "slots_per_stratum": 12}
