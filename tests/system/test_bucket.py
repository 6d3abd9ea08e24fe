import io
import itertools
import os

import boto3
import numpy as np
import pandas as pd
import pytest

import dmcl
from dmcl.links.registry import ModelChoice
from dmcl.pipeline.run import plan_run, run_plan
from dmcl.runtime.options import Options
from dmcl.runtime.workers import Workers
from dmcl.stages import linking
from dmcl.store.lease import leased
from dmcl.store.locations import open_storage

pytestmark = pytest.mark.system

STORE = "s3://groups/runs/result.zarr"


def test_a_store_on_s3_is_resumed_locked_replaced_and_checked(bucket, cli, box_csv, monkeypatch):
    run = ("run", box_csv, "--box", 20, "--tile-size", 150, "-o", STORE)
    with monkeypatch.context() as patch:
        patch.setattr(linking, "publish_block", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cli(*run)
    cli("info", STORE).refused("unfinished")
    with leased(open_storage(STORE)):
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


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
def test_no_worker_reads_a_tile_as_it_was_before_its_stars_were_dropped(
    bucket, client, survey_mock, monkeypatch
):
    galaxies = pd.DataFrame(survey_mock[0])[["ra", "dec", "redshift", "apparent_mag"]]
    galaxies.loc[::20, "redshift"] = np.linspace(1e-5, 8e-4, len(galaxies[::20]))
    homes = itertools.cycle(client.nthreads())

    run = Workers._run

    def each_stage_on_the_other_worker(self, *stage):
        home = next(homes)
        self.homes = lambda: [home]
        return run(self, *stage)

    monkeypatch.setattr(Workers, "_run", each_stage_on_the_other_worker)
    members = dmcl.find_groups(galaxies, links=dmcl.HaloLinks(), output=STORE).members
    client.close()
    assert members["no_redshift"][::20].all()
    assert np.array_equal(members["group_id"], dmcl.find_groups(galaxies, links=dmcl.HaloLinks()).group_id)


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


def test_a_folder_marker_is_empty_and_an_object_is_no_store(bucket, cli, box_csv):
    objects = boto3.client("s3")
    objects.put_object(Bucket="groups", Key="runs/made.zarr/")
    objects.put_object(Bucket="groups", Key="cat.csv", Body=b"x,y,z\n")
    assert cli("run", box_csv, "-o", "s3://groups/runs/made.zarr").status == 0
    cli("run", "s3://groups/cat.csv").refused("not Parquet")
    cli("run", box_csv, "-o", "s3://groups/cat.csv", "--overwrite").refused("is a file")


def test_a_profile_gives_the_keys(bucket, cli, box_csv, tmp_path, monkeypatch):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    monkeypatch.setenv("AWS_METADATA_ENDPOINT", endpoint)  # so that no search for keys can leave this machine
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.delenv(f"AWS_{name}")
    (tmp_path / "keys").write_text("[survey]\naws_access_key_id = test\naws_secret_access_key = test\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    monkeypatch.setenv("AWS_PROFILE", "absent")
    cli("run", box_csv, "-o", STORE).refused("AWS profile", "absent")
    monkeypatch.setenv("AWS_PROFILE", "survey")
    assert cli("run", box_csv, "-o", STORE).status == 0


def put_parquet(key, frame):
    boto3.client("s3").put_object(Bucket="groups", Key=key, Body=frame.to_parquet(row_group_size=40))


@pytest.mark.parametrize("name", ["one #1.parquet", "parts", "parts/", "parts/*.parquet", "**/p-*", "hats"])
def test_a_catalogue_on_s3_is_a_file_a_folder_or_a_pattern(bucket, box_csv, name):
    frame = pd.read_csv(box_csv)
    put_parquet("one #1.parquet", frame)
    for number, first in ((2, 0), (10, 100), (11, 200)):
        put_parquet(f"parts/p-{number}.parquet", frame[first : first + 100])
    for extra in (
        "parts/_old/copy.parquet",
        "parts-2/copy.parquet",
        "hats/thumb.parquet",
        "hats/dataset/a.parquet",
    ):
        put_parquet(extra, frame)
    boto3.client("s3").put_object(Bucket="groups", Key="hats/properties", Body=b"hats_nrows=300")
    found, expected = (dmcl.find_groups(each, box=20).members for each in (f"s3://groups/{name}", box_csv))
    assert np.array_equal(found.as_array(), expected.as_array())


def test_what_cannot_be_read_from_s3_is_refused(bucket, cli, box_csv, monkeypatch):
    frame, objects = pd.read_csv(box_csv), boto3.client("s3")
    put_parquet("both/main/dataset/a.parquet", frame)
    objects.put_object(Bucket="groups", Key="both/main/properties", Body=b"hats_nrows=300")
    objects.put_object(Bucket="groups", Key="cut.parquet", Body=frame.to_parquet()[:-9])
    cli("run", "s3://groups/both").refused("HATS")
    cli("run", "s3://groups/cut.parquet").refused("Cannot read", "whole")
    cli("run", "s3://groups/absent.parquet").refused("does not exist")
    cli("run", "s3://absent/cat.parquet").refused("s3://absent")

    put_parquet("cat.parquet", frame)
    plan = plan_run("s3://groups/cat.parquet", ModelChoice(), None, Options.of(box=20))
    put_parquet("cat.parquet", frame[::-1])
    with pytest.raises(dmcl.DmclError, match="changed while"):
        run_plan(plan)


def test_tables_and_reports_go_to_s3(bucket, cli, box_csv):
    put_parquet("cat.parquet", pd.read_csv(box_csv))
    run = ("run", "s3://groups/cat.parquet", "--box", 20, "--members")
    assert cli(*run, "s3://groups/out/members.csv", "-o", STORE).status == 0
    assert cli("report", STORE, "-o", "s3://groups/out/page.html").status == 0
    written = open_storage("s3://groups/out")
    assert sorted(written.entries()) == ["members.csv", "page.html"]
    members = pd.read_csv(io.BytesIO(written.read("members.csv")))
    assert np.array_equal(members["group_id"], dmcl.find_groups(box_csv, box=20).group_id)
    cli(*run, "s3://groups/out/members.csv").refused("--overwrite")
    cli(*run, "s3://groups/cat.parquet", "--overwrite").refused("is the input")
    cli(*run, f"{STORE}/members/mine.csv").refused("part of a store")
    cli(*run, "s3://absent/members.csv").refused("s3://absent")


def test_a_survey_goes_from_s3_to_s3(bucket, cli, survey_mock):
    put_parquet("cone.parquet", pd.DataFrame(survey_mock[0])[:600])
    assert cli("survey", "s3://groups/cone.parquet", "-o", "s3://groups/out/").status == 0
    names = sorted(open_storage("s3://groups/out").entries())
    assert names == ["groups.fits", "members.fits", "report.html", "result.zarr"]
    assert len(dmcl.open_result("s3://groups/out/result.zarr").members["ra"]) == 600
