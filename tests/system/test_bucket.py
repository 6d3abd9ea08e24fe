import urllib.request

import numpy as np
import pytest
from services import BIN, free_port, is_listening, running, wait_until

import dmcl
from dmcl.stages import linking
from dmcl.store.locations import open_storage

pytestmark = pytest.mark.system

STORE = "s3://groups/runs/result.zarr"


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


def test_a_store_on_s3_is_resumed_locked_replaced_and_checked(bucket, cli, box_csv, monkeypatch):
    run = ("run", box_csv, "--box", 20, "--tile-size", 150, "-o", STORE)
    with monkeypatch.context() as patch:
        patch.setattr(linking, "publish_block", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cli(*run)
    cli("info", STORE).refused("unfinished")
    with open_storage(STORE).locked():
        cli(*run).refused("Another run")
    assert "Resuming" in cli(*run).err
    assert np.array_equal(dmcl.open_result(STORE).group_id, dmcl.find_groups(box_csv, box=20).group_id)
    assert not open_storage(STORE).sizes("work")

    cli(*run).refused("--overwrite")
    assert cli(*run, "--inflation", 1, "--overwrite").status == 0
    assert np.array_equal(
        dmcl.open_result(STORE).group_id, dmcl.find_groups(box_csv, box=20, inflation=1).group_id
    )
    open_storage(STORE).remove("members/group_id/c/0")
    cli("info", STORE).refused("missing")
    cli("run", box_csv, "-o", "s3://absent/result.zarr").refused("s3://absent")


def test_worker_processes_share_a_store_on_s3(bucket, client, box_csv):
    groups = dmcl.find_groups(box_csv, box=20, tile_size=150, output=STORE).group_id
    client.close()
    assert np.array_equal(groups, dmcl.find_groups(box_csv, box=20).group_id)


def test_names_on_s3_are_not_urls_and_users_keys_are_kept(bucket, cli, box_csv):
    names = [f"s3://groups/{name}.zarr" for name in ("run#1", "run#2", "run?3", "run 4")]
    links = [
        cli("run", box_csv, "--link-length", 0.5 + k / 4, "-o", name, "--json").json["links"]
        for k, name in enumerate(names)
    ]
    assert [cli("info", name, "--json").json["links"] for name in names] == links
    open_storage("s3://groups/mine").write("lock/notes.txt", [b"precious"])
    cli("run", box_csv, "-o", "s3://groups/mine").refused("not a dmcl store")
    assert open_storage("s3://groups/mine").sizes("") == {"lock/notes.txt": 8}
