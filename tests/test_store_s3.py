"""Stores on S3, against moto's server on loopback."""

import json
import os
import socket
import subprocess
import sys
import uuid

import boto3
import pytest
from moto.server import ThreadedMotoServer
from running import assert_same_bits, run_here, small_study

import vgdist
from vgdist import InputError, RunError, Study, VgdistWarning
from vgdist.store import locks
from vgdist.store.extension import open_for_run
from vgdist.store.inspection import verify_store
from vgdist.store.location import locate

STUDY = small_study(replicates=2)


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("AWS_") or name.lower().endswith("_proxy"):
                patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1")
        client.create_bucket(Bucket="bucket")
        yield client
    server.stop()


@pytest.fixture
def url(s3, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", 0.1)
    return f"s3://bucket/{uuid.uuid4().hex}/s.zarr"


def leave_lock(url, **holder):
    locate(url).put(locks.LOCK_KEY, json.dumps(holder).encode())


def test_a_store_on_s3_is_run_extended_and_repaired(url, tmp_path):
    run_here(STUDY, url)
    whole, key = run_here(small_study(), tmp_path), "estimate/c/0/0/0/0/0/0/0"
    assert_same_bits(run_here(small_study(), url), whole)
    locate(url).put(key, b"damaged")
    assert [damage["key"] for damage in verify_store(url)["damaged"]] == [key]
    with pytest.warns(VgdistWarning, match=key):
        run_here(small_study(), url)
    assert_same_bits(vgdist.open_study(url + "/"), whole)
    assert locks.LOCK_KEY not in locate(url).list_keys()


def test_a_second_driver_on_s3_is_refused(url):
    with open_for_run(Study.from_dict(STUDY), url), pytest.raises(InputError, match="another run"):
        run_here(STUDY, url)


def test_the_lease_of_a_dead_driver_on_this_host_is_taken_at_once(url, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", None)  # waiting would raise
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    leave_lock(url, host=socket.gethostname(), pid=dead.pid)
    assert run_here(STUDY, url).done.all()


def test_the_lease_of_a_silent_driver_elsewhere_expires(url, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.3)
    leave_lock(url, host="elsewhere", pid=1)
    assert run_here(STUDY, url).done.all()


def test_a_driver_that_lost_its_lease_writes_no_more(url):
    with pytest.raises(RunError, match="took over"):
        vgdist.run(STUDY, url, workers=0, progress=lambda _: leave_lock(url, id="another"))
    assert not vgdist.open_study(url).done.any()
    assert locks.LOCK_KEY in locate(url).list_keys()


def test_other_objects_and_a_missing_bucket_get_a_message(url):
    locate(url).put("notes.txt", b"mine")
    with pytest.raises(InputError, match="not empty"):
        run_here(STUDY, url)
    assert locate(url).list_keys() == {"notes.txt"}
    with pytest.raises(RunError, match="Check the bucket"):
        run_here(STUDY, "s3://absent/s.zarr")
