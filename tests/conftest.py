import pytest

import raycal


@pytest.fixture(scope="session")
def shared_ray():
    """One local Ray for the whole test run, since each takes seconds to start."""
    with raycal.ray_session(cpus=4):
        yield
