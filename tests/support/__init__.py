import pytest

pytest.register_assert_rewrite("tests.support.client", "tests.support.service", "tests.support.faults")
