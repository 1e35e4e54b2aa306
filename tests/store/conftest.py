import pytest
from runner.helpers import write_study


@pytest.fixture
def file(tmp_path):
    return write_study(tmp_path / "study")
