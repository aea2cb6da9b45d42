"""Reads allocation lists that other tools made."""

ARM_NAMES = (
    "arm", "treatment", "assignment", "allocation", "group", "trt", "treat", "tx", "condition",
    "treatment arm", "treatment group", "treatment name", "treatment assignment", "study arm",
    "randomization group", "randomisation group", "redcap_randomization_group",
)  # fmt: skip
