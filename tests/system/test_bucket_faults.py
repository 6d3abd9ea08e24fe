"""What real object stores do that moto does not, injected by a proxy on loopback."""

import http.client
import http.server
import io
import os
import threading
import time
from urllib.parse import urlsplit

import boto3
import numpy as np
import pandas as pd
import pytest

import dmcl
from dmcl.core import buckets
from dmcl.store.locations import open_storage

pytestmark = pytest.mark.system

STORE = "s3://groups/result.zarr"


class Proxy(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append(self)
        if not (reply := self.server.before(self)):
            moto = http.client.HTTPConnection(self.server.target)
            moto.request(self.command, self.path, body, dict(self.headers))
            answer = moto.getresponse()
            reply = (
                self.server.statuses.get(answer.status, answer.status),
                dict(answer.headers),
                answer.read(),
            )
        status, headers, content = reply
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        pieces = np.array_split(np.frombuffer(content, np.uint8), 8 if self.server.pause else 1)
        for piece in pieces:
            time.sleep(self.server.pause)
            self.wfile.write(piece.tobytes())

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = relay

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(bucket, monkeypatch):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.target, server.url = (
            urlsplit(os.environ["AWS_ENDPOINT_URL"]).netloc,
            f"http://127.0.0.1:{server.server_port}",
        )
        server.before, server.statuses, server.pause, server.seen = lambda request: None, {}, 0, []
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        monkeypatch.setenv(
            "AWS_METADATA_ENDPOINT", server.url
        )  # so that no search for keys leaves this machine
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def put(key, content=b""):
    boto3.client("s3").put_object(Bucket="groups", Key=key, Body=content)


@pytest.mark.parametrize("name", ["cat.parquet", "cat.parquet/*", "**/part-*"])
def test_folder_markers_and_keys_with_two_slashes_are_left_out(bucket, box_csv, name):
    put("cat.parquet/")
    put("cat.parquet/part-0.parquet", pd.read_csv(box_csv).to_parquet())
    expected = dmcl.find_groups(box_csv).group_id
    assert np.array_equal(dmcl.find_groups(f"s3://groups/{name}").group_id, expected)
    put("logs//a.txt", b"a")
    put("cat.parquet//b.txt", b"b")
    assert np.array_equal(dmcl.find_groups(f"s3://groups/{name}").group_id, expected)


def test_a_slow_transfer_goes_on_while_it_moves(proxy, monkeypatch):
    monkeypatch.setattr(buckets, "_PATIENCE", 1)
    storage, content = open_storage(STORE), os.urandom(200_000)
    proxy.before = lambda request: time.sleep(2.5 * (request.command == "PUT"))
    storage.write("large", [content])
    proxy.pause = 0.3
    assert storage.read("large").tobytes() == content
    assert [request.command for request in proxy.seen] == [
        "PUT",
        "GET",
    ]  # neither was given up and tried again


def test_the_environment_sets_the_timeout(proxy, monkeypatch):
    monkeypatch.setenv("AWS_TIMEOUT", "100ms")
    proxy.before = lambda request: time.sleep(0.5)
    with pytest.raises(dmcl.DmclError, match=r"timed out.*AWS_TIMEOUT"):
        open_storage(STORE).write("key", [b"a"])


def test_a_survey_whose_last_upload_failed_is_finished_by_the_same_command(
    proxy, cli, survey_mock, monkeypatch
):
    monkeypatch.setattr(buckets, "_LONGEST_THROTTLE", 0)
    pd.DataFrame(survey_mock[0])[:600].to_csv("t.csv", index=False)
    command = ("survey", "t.csv", "-o", "s3://groups/out")
    proxy.before = lambda r: (
        (503, {}, b"") if r.command == "PUT" and r.path.endswith("members.fits") else None
    )
    cli(*command).refused("throttling", "same command again")
    proxy.before = lambda request: None
    assert "Finished the stopped run" in cli(*command).err
    assert len(open_storage("s3://groups/out").entries()) == 4


def test_a_bucket_that_throttles_for_two_minutes_only_delays_a_run(proxy, cli, box_csv):
    put("cat/part.parquet", pd.read_csv(box_csv).to_parquet())
    refused = []

    def throttle(request):
        if time.monotonic() < refused[0] + 120 if refused else "link.link" in request.path:
            refused.append(time.monotonic())
            return 503, {}, b"<Error><Code>SlowDown</Code></Error>"

    proxy.before = throttle
    assert cli("run", "s3://groups/cat", "--box", 20, "--tile-size", 100, "-o", STORE).status == 0
    assert refused[-1] - refused[0] > 90
    assert np.array_equal(dmcl.open_result(STORE).group_id, dmcl.find_groups(box_csv, box=20).group_id)


@pytest.mark.parametrize("tables", ["parquet", "hats"])
def test_an_unfinished_table_in_a_bucket_cannot_be_read_as_a_whole_one(proxy, cli, survey_mock, tables):
    pd.DataFrame(survey_mock[0])[:600].to_csv("t.csv", index=False)
    command = ("survey", "t.csv", "-o", "s3://groups/out", "--tables", tables)
    last = "groups.parquet/part" if tables == "parquet" else "groups.hats/partition_info"
    proxy.before = lambda r: (403, {}, b"") if r.command == "PUT" and last in r.path else None
    cli(*command).refused("same command again")

    def read(name):
        storage = open_storage(f"s3://groups/out/{name}.{tables}")
        files = sorted(key for key in storage.sizes("") if key.endswith(".parquet"))
        return pd.concat(pd.read_parquet(io.BytesIO(storage.read(key))) for key in files)

    for name in ("members", "groups"):
        with pytest.raises(ValueError, match="Parquet"):
            read(name)
    assert "hats.properties" not in open_storage("s3://groups/out/groups.hats").entries()
    proxy.before = lambda request: None
    assert "Finished the stopped run" in cli(*command).err
    result = dmcl.open_result("s3://groups/out/result.zarr")
    assert np.array_equal(read("members").sort_values("id")["group_id"], result.group_id)
    assert len(read("groups")) == result.summary["groups"]
    cli(*command).refused("already exists")


def test_a_refusal_for_a_missing_key_is_told_from_a_real_one(proxy, cli, box_csv):
    put("cat/part.parquet", pd.read_csv(box_csv).to_parquet())
    proxy.statuses = {404: 403}
    assert cli("run", "s3://groups/cat", "-o", STORE).status == 0
    proxy.before = lambda request: (403, {}, b"") if request.path.endswith("/c/0") else None
    cli("info", STORE).refused("Cannot use")


def test_the_right_region_is_named(proxy, cli):
    proxy.before = lambda request: (301, {"x-amz-bucket-region": "eu-west-2"}, b"")
    cli("run", "s3://groups/cat.parquet").refused("AWS_REGION=eu-west-2")


def test_a_public_bucket_needs_no_keys(proxy, cli, box_csv, monkeypatch, tmp_path):
    content = pd.read_csv(box_csv).to_parquet()
    boto3.client("s3").put_object(Bucket="groups", Key="cat.parquet", Body=content, ACL="public-read")
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.delenv(f"AWS_{name}")
    for kind in ("SHARED_CREDENTIALS", "CONFIG"):
        monkeypatch.setenv(f"AWS_{kind}_FILE", str(tmp_path / "absent"))
    proxy.before = lambda request: (400, {}, b"") if request.path.startswith("/latest") else None
    cli("run", "s3://groups/cat.parquet").refused("AWS_SKIP_SIGNATURE=true")
    monkeypatch.setenv("AWS_SKIP_SIGNATURE", "true")
    assert cli("run", "s3://groups/cat.parquet").status == 0


def test_the_config_file_gives_the_region_and_endpoint_beside_keys_in_the_environment(
    proxy, monkeypatch, tmp_path
):
    (tmp_path / "config").write_text(f"[default]\nregion = eu-north-1\nendpoint_url = {proxy.url}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    for name in ("ENDPOINT_URL", "REGION"):
        monkeypatch.delenv(f"AWS_{name}")
    assert buckets._endpoint(dict(os.environ)) == proxy.url  # before any request, which must not go elsewhere
    open_storage(STORE).write("key", [b"a"])
    assert "/eu-north-1/" in proxy.seen[-1].headers["Authorization"]
