import pytest
from fastapi.testclient import TestClient

from calib_app.dashboard import create_app
from tests.stored import filling, write_config


@pytest.fixture
def client_for():
    """A client that calls the application in this process, with no socket."""
    return lambda config, **options: TestClient(create_app(config, **options), "http://127.0.0.1")


@pytest.fixture
def config(tmp_path):
    """Motor has drifted and is overdue, home is calm, and fleet has never run."""
    config = write_config(tmp_path, {"motor": {"schedule": "0 6 * * *"}, "home": {}, "fleet": {}})
    sendings = [{"state": "sent"}, {"state": "pending", "channel": "chat", "error": "refused"}]
    with filling(config, "motor") as motor:
        motor.drifted(sendings=sendings).level("north").run()
    with filling(config, "home") as home:
        home.epoch([0.0, -0.1]).alert("stale", state="resolved").run()
    return config


@pytest.fixture
def client(client_for, config):
    return client_for(config)
