"""A cluster of separate hosts on one machine: network namespaces on a bridge, with no route to anywhere else.

The hosts are `s3` (moto), `head` (the scheduler and the client) and three workers. Each has a temporary
folder that no other sees. The links of `s3` and `head` are delayed.
"""

import json
import os
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

from services import BIN, output_of, wait_until

PROGRAMS = ("ip", "vde_switch", "wirefilter")
WORKERS = ("w1", "w2", "w3")
ADDRESSES = {host: f"10.77.0.{k}" for k, host in enumerate(("s3", "head", *WORKERS), 1)}
SCHEDULER = f"tcp://{ADDRESSES['head']}:8786"
SETTINGS = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ENDPOINT_URL": f"http://{ADDRESSES['s3']}:5000",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "20s",  # after which a silent worker counts as lost
}


class Hosts(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.prefix = Path(folder), f"dmcl-{uuid.uuid4().hex[:6]}-"
        self.private = self.folder / "private"
        self.private.mkdir()

    def ip(self, host, command):
        return output_of("ip", "-n", self.prefix + host, *command.split())

    def on(self, host, *command):
        """A command line that runs there."""
        alone = 'mount -t tmpfs none "$0" && cd "$0" && TMPDIR="$0" exec "$@"'
        settings = [f"{name}={value}" for name, value in SETTINGS.items()]
        inside = [
            "ip",
            "netns",
            "exec",
            self.prefix + host,
            "env",
            *settings,
            "sh",
            "-c",
            alone,
            self.private,
        ]
        return list(map(str, [*inside, *command]))

    def start(self, host, *command, log):
        with (self.folder / f"{log}.log").open("w") as file:
            streams = {"stdin": subprocess.PIPE, "stdout": file, "stderr": subprocess.STDOUT}
            process = self.enter_context(subprocess.Popen(self.on(host, *command), **streams))
        self.callback(process.kill)
        return process

    def said(self, log):
        return (self.folder / f"{log}.log").read_text()

    def python(self, code):
        return output_of(*self.on("head", sys.executable, "-c", code))

    def dmcl(self, *arguments):
        return output_of(*self.on("head", sys.executable, "-m", "dmcl", *arguments))

    def connect(self, round_trip_ms):
        for host in ("switch", *ADDRESSES):
            output_of("ip", "netns", "add", self.prefix + host)
            self.callback(output_of, "ip", "netns", "delete", self.prefix + host)
            self.ip(host, "link set lo up")
        self.ip("switch", "link add net up type bridge")
        for host, address in ADDRESSES.items():
            self.ip("switch", f"link add {host}-link type veth peer name eth0 netns {self.prefix}{host}")
            self.ip(host, f"address add {address}/24 dev eth0")
            self.ip(host, "link set eth0 up")
            is_delayed = round_trip_ms and host not in WORKERS
            bridge = self._delay(host, round_trip_ms / 2) if is_delayed else "net"
            self.ip("switch", f"link set {host}-link master {bridge} up")

    def _delay(self, host, one_way_ms):
        """A bridge that reaches the network through wirefilter, since not every kernel has netem."""
        self.ip("switch", f"link add {host}-side up type bridge")
        for tap, bridge in ((f"{host}-a", f"{host}-side"), (f"{host}-b", "net")):
            self.ip("switch", f"tuntap add {tap} mode tap")
            self.ip("switch", f"link set {tap} master {bridge} up")
        socket = self.folder / f"{host}-hub"
        self.start("switch", "vde_switch", "--hub", "--tap", f"{host}-a", "--sock", socket, log=f"{host}-hub")
        wait_until((socket / "ctl").exists)
        self.start(
            "switch", "wirefilter", "-v", f"{socket}:tap://{host}-b", "-d", one_way_ms, log=f"{host}-wire"
        )
        return f"{host}-side"

    def plug(self, host, is_in):
        """Out, its packets vanish, and it is not told."""
        self.ip("switch", f"link set {host}-link {'master net' if is_in else 'nomaster'}")

    def requests(self):
        return self.said("s3").count(" HTTP/1.1")

    def traffic(self):
        """The bytes that have been read from S3, and those written to it."""
        counts = json.loads(self.ip("s3", "-j -s link show eth0"))[0]["stats64"]
        return counts["tx"]["bytes"], counts["rx"]["bytes"]


@contextmanager
def separate_hosts(folder, round_trip_ms=20):
    """With an empty bucket, `s3://groups`."""
    assert not os.geteuid(), "making namespaces needs root"
    with Hosts(folder) as hosts:
        hosts.connect(round_trip_ms)
        hosts.start("s3", BIN / "moto_server", "-H", ADDRESSES["s3"], "-p", 5000, log="s3")
        quiet = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        hosts.start("head", BIN / "dask", "scheduler", "--host", ADDRESSES["head"], *quiet, log="scheduler")
        for host in WORKERS:
            options = ("--host", ADDRESSES[host], "--name", host, "--nthreads", 1, "--memory-limit", "4GiB")
            hosts.start(host, BIN / "dask", "worker", SCHEDULER, *options, "--no-nanny", *quiet, log=host)
        wait_until(lambda: "Running on" in hosts.said("s3"), 120)
        wait_until(lambda: all("Registered to" in hosts.said(host) for host in WORKERS), 120)
        hosts.python("import boto3; boto3.client('s3').create_bucket(Bucket='groups')")
        yield hosts
