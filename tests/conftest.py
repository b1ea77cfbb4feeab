import pytest

from tests.support.servers import mosquitto


@pytest.fixture
def broker(tmp_path):
    """A default Mosquitto of this test's own."""
    with mosquitto(tmp_path) as server:
        yield server
