"""JSON with one part changed. FUZZ_ROUNDS=10 makes the tests that use it ten times as long."""

import copy
import os

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
MISSING = object()


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


def changed(value, path, new):
    if not path:
        return None if new is MISSING else new
    value = copy.copy(value)
    if len(path) == 1 and new is MISSING:
        del value[path[0]]
    else:
        value[path[0]] = new if len(path) == 1 else changed(value[path[0]], path[1:], new)
    return value
