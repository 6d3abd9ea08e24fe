import urllib.request

import pytest
from services import BIN, free_port, is_listening, running, wait_until


@pytest.fixture
def bucket(monkeypatch):
    port = free_port()
    dummies = {
        "ACCESS_KEY_ID": "test",
        "SECRET_ACCESS_KEY": "test",
        "REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in {**dummies, "ENDPOINT_URL": f"http://127.0.0.1:{port}"}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    with running(BIN / "moto_server", "-H", "127.0.0.1", "-p", port):
        wait_until(lambda: is_listening(port))
        urllib.request.urlopen(
            urllib.request.Request(f"http://127.0.0.1:{port}/groups", method="PUT")
        ).close()
        yield
