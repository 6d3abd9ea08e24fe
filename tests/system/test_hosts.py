import hashlib
import sys
import time

import pytest
from hosts import PROGRAMS, SCHEDULER, separate_hosts
from services import require, wait_until

import dmcl
from dmcl.mock.catalogues import write_mock

pytestmark = pytest.mark.system

DIGEST = """
import boto3, hashlib
content = boto3.client("s3").get_object(Bucket="groups", Key="members.csv")["Body"].read()
print(hashlib.sha256(content).hexdigest())
"""


def test_separate_hosts_give_the_same_groups_through_delay_a_cut_and_a_loss(tmp_path):
    require(*PROGRAMS, root=True)
    box = write_mock(tmp_path / "mock.parquet", 60_000)["box"]
    dmcl.find_groups(tmp_path / "mock.parquet", box=box).export(members=tmp_path / "members.csv")
    expected = hashlib.sha256((tmp_path / "members.csv").read_bytes()).hexdigest()
    (tmp_path / "mock.parquet").unlink()

    with separate_hosts(tmp_path) as hosts:
        hosts.dmcl("mock", "s3://groups/mock.parquet", "--galaxies", 60_000)
        run = ("run", "s3://groups/mock.parquet", "--box", box, "--tile-size", 5000, "--scheduler", SCHEDULER)
        outputs = ("-o", "s3://groups/result.zarr", "--members", "s3://groups/members.csv")
        client = hosts.start("head", sys.executable, "-m", "dmcl", *run, *outputs, log="client")

        def has_written(stage):
            assert client.poll() is None, hosts.said("client")
            return stage in hosts.said("s3")

        wait_until(lambda: has_written("round_1.measure.accumulate"), 300)
        hosts.plug("w1", False)
        time.sleep(10)
        hosts.plug("w1", True)
        wait_until(lambda: has_written("cluster.markov"), 300)
        hosts.plug("w2", False)
        assert client.wait(400) == 0, hosts.said("client")
        assert "name: w2" in hosts.said("scheduler").partition("Remove worker")[2]
        assert hosts.python(DIGEST).strip() == expected
