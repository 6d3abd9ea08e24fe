import importlib.metadata
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import yaml
from flawed import complete
from services import BIN, ROOT, free_port, output_of, require, running, wait_until

import dmcl

pytestmark = pytest.mark.system

RUN = ("run", "box.csv", "--box", 20, "--tile-size", 60, "-o", "result.zarr", "--json")


def check_result(folder, printed):
    expected = dmcl.find_groups(folder / "box.csv", box=20)
    assert json.loads(printed)["links"] == expected.summary["links"]
    assert np.array_equal(dmcl.open_result(folder / "result.zarr").group_id, expected.group_id)


@pytest.fixture
def network():
    """A prefix that runs a command in a network apart, since srun and mpiexec listen on every interface."""
    require("unshare", "nsenter", "ip", root=True)
    # Slurm resolves no name unless some address is not 127.0.0.1.
    script = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo && exec sleep infinity"
    with running("unshare", "--net", "sh", "-c", script, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        yield "nsenter", "--target", str(holder.pid), "--net"


@pytest.fixture
def slurm(network, tmp_path):
    """Runs a command beside a Slurm of one node, and returns what it prints."""
    require("munged", "slurmctld", "slurmd", "sbatch")
    (tmp_path / "key").write_bytes(os.urandom(128))
    (tmp_path / "key").chmod(0o600)
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": "localhost(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "SlurmUser": "root",
        "AuthInfo": f"socket={tmp_path}/munge",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "SelectType": "select/cons_tres",
        "SlurmdParameters": "config_overrides",
        "NodeName": "localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000",
        "PartitionName": "main Nodes=localhost Default=YES",
        **{
            name: tmp_path / name
            for name in ("StateSaveLocation", "SlurmdSpoolDir", "SlurmctldPidFile", "SlurmdPidFile")
        },
    }
    (tmp_path / "slurm.conf").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    variables = {"SLURM_CONF": str(tmp_path / "slurm.conf"), "PATH": f"{BIN}:{os.environ['PATH']}"}
    where = {"env": os.environ | variables | {"DMCL_INTERFACE": "lo"}, "cwd": tmp_path}

    def run(*command):
        return output_of(*network, *command, **where)

    files = [f"--{kind}-file={tmp_path}/{kind}" for kind in ("key", "pid", "seed")]
    with running("munged", "--foreground", "--force", f"--socket={tmp_path}/munge", *files):
        wait_until((tmp_path / "munge").exists)
        with (
            running(*network, "slurmctld", "-D", **where),
            running(*network, "slurmd", "-D", "-N", "localhost", **where),
        ):
            wait_until(lambda: "idle " in run("sh", "-c", "sinfo || true"))
            yield run
            wait_until(lambda: not run("squeue", "--noheader"))


@pytest.fixture
def on_slurm(slurm):
    script = (sys.executable, ROOT / "deploy" / "slurm.py", "--host", "127.0.0.1")
    return lambda *given: slurm(*script, "--dashboard-address", "127.0.0.1:0", *given)


def test_a_batch_job_serves_its_dashboard_and_resumes_after_its_time_limit(slurm, tmp_path):
    complete(60_000)[0].to_parquet(tmp_path / "t.parquet")
    expected = dmcl.find_groups(tmp_path / "t.parquet", dmcl.HaloLinks())
    survey = ("survey", "t.parquet", "-o", "out", "--tables", "parquet", "--tile-size", 1000)
    job = slurm("sbatch", "--parsable", "--ntasks", 2, ROOT / "deploy" / "job.sbatch", *survey).strip()
    log = tmp_path / f"slurm-{job}.out"
    wait_until(lambda: len(list(tmp_path.glob("out/result.zarr/work/*/*"))) > 5, 120)
    fetch = "import urllib.request as u; print(u.urlopen('http://127.0.0.1:8787/status').status)"
    assert "200" in slurm("env", "no_proxy=127.0.0.1", sys.executable, "-c", fetch)

    slurm("scancel", "--batch", "--signal", "USR1", job)  # as Slurm does before the limit
    wait_until(lambda: slurm("squeue", "--noheader", "--format", "%T").strip() == "PENDING", 120)
    assert not (tmp_path / "out" / "groups.parquet").exists()
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")  # or it would wait for two minutes
    wait_until(lambda: not slurm("squeue", "--noheader"), 400)
    assert "JobState=COMPLETED" in slurm("scontrol", "show", "job", job) and "Resuming" in log.read_text()
    found = dmcl.open_result(tmp_path / "out" / "result.zarr")
    assert found.groups.as_array().tobytes() == expected.groups.as_array().tobytes()
    assert not list(tmp_path.glob("scheduler-*"))


def test_a_batch_job_fails_if_its_command_does(slurm, tmp_path):
    job = slurm("sbatch", "--parsable", "--ntasks", 1, ROOT / "deploy" / "job.sbatch", *RUN).strip()
    wait_until(lambda: not slurm("squeue", "--noheader"), 120)
    assert "ExitCode=2:0" in slurm("scontrol", "show", "job", job)


def test_slurm(on_slurm, box_csv, tmp_path):
    check_result(tmp_path, on_slurm("--jobs", 2, "--cores", 1, "--memory", "2GiB", "--", *RUN))
    assert "Start worker" in "".join(log.read_text() for log in tmp_path.glob("slurm-*.out"))


def test_slurms_workers_retire_and_are_replaced_during_a_run(on_slurm, tmp_path):
    complete(60_000)[0].to_parquet(tmp_path / "t.parquet")
    expected = dmcl.find_groups(tmp_path / "t.parquet", dmcl.HaloLinks())
    jobs = ("--jobs", 1, "--cores", 2, "--memory", "4GiB", "--walltime", "00:00:15")
    on_slurm(*jobs, "--", "survey", "t.parquet", "-o", "out", "--tables", "parquet", "--tile-size", 1000)
    assert len(list(tmp_path.glob("slurm-*.out"))) > 1
    found = dmcl.open_result(tmp_path / "out" / "result.zarr")
    assert found.groups.as_array().tobytes() == expected.groups.as_array().tobytes()


def test_an_interrupted_run_on_slurm_does_not_report_success(box_csv, tmp_path):
    for program in ("sbatch", "scancel"):  # a queue in which jobs never start
        (tmp_path / program).write_text("#!/bin/sh\necho 1\n")
        (tmp_path / program).chmod(0o755)
    script = (sys.executable, ROOT / "deploy" / "slurm.py", "--host", "127.0.0.1")
    jobs = ("--dashboard-address", "127.0.0.1:0", "--jobs", 1, "--cores", 1, "--memory", "2GiB")
    where = {"env": os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}, "cwd": tmp_path}
    with running(*script, *jobs, "--", *RUN, stderr=subprocess.PIPE, text=True, **where) as run:
        assert any(line.startswith("Waiting for a worker") for line in run.stderr)
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130


def test_mpi(network, box_csv, tmp_path):
    ranks = (BIN / "mpiexec", "-n", 4, sys.executable, ROOT / "deploy" / "mpi.py")
    check_result(
        tmp_path,
        output_of(
            *network,
            *ranks,
            *RUN,
            "--memory-limit",
            "2GiB",
            cwd=tmp_path,
            env=os.environ | {"DMCL_INTERFACE": "lo"},
        ),
    )


def test_the_compose_file_fits_its_schema():
    assert "ok" in output_of(
        BIN / "check-jsonschema", "--builtin-schema", "compose-spec", ROOT / "deploy" / "compose.yaml"
    )


def test_the_dockerfile_parses_and_copies_what_exists():
    import dockerfile

    steps = dockerfile.parse_file(str(ROOT / "deploy" / "Dockerfile"))
    assert {step.cmd.lower() for step in steps} <= {command.lower() for command in dockerfile.all_cmds()}
    sources = [source for step in steps if step.cmd.upper() == "COPY" for source in step.value[:-1]]
    assert "dmcl" in sources
    assert all((ROOT / source).exists() for source in sources)


def closed(schema):
    """The schema, refusing keys that it does not name."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items() if key != "properties"}
    if "properties" in schema:
        inner |= {
            "properties": {k: closed(v) for k, v in schema["properties"].items()},
            "additionalProperties": False,
        }
    return inner


def test_the_kubernetes_job_fits_the_operators_schema():
    import jsonschema

    (definition,) = (
        file for file in importlib.metadata.files("dask-kubernetes") if file.match("crds/daskjob.yaml")
    )
    schema = yaml.safe_load(definition.read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    validator = jsonschema.Draft7Validator(closed(schema["properties"]["spec"]))
    text = (ROOT / "deploy" / "kubernetes.yaml").read_text()
    validator.validate(yaml.safe_load(text)["spec"])
    assert not validator.is_valid(yaml.safe_load(text.replace("volumeMounts", "volumeMount"))["spec"])


@pytest.mark.parametrize(
    ("schema", "file"),
    [("github-workflows", ".github/workflows/ci.yml"), ("citation-file-format", "CITATION.cff")],
)
def test_the_projects_files_fit_their_schemas(schema, file):
    assert "ok" in output_of(BIN / "check-jsonschema", "--builtin-schema", schema, ROOT / file)
