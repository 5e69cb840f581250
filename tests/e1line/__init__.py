import pytest

pytest.register_assert_rewrite("tests.e1line.contract")
