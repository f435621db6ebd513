"""Stores on S3, against moto's server and SeaweedFS, on loopback."""

import json
import os
import shutil
import socket
import ssl
import subprocess
import sys
import uuid
from datetime import UTC, datetime, timedelta

import pytest
import s3_servers
import trustme
from running import assert_agree, assert_same_bits, run_here, small_study, wait_until
from s3_servers import HOST, KEY, PRIVATE, PUBLIC, SECRET, client_of, proxy

import vgdist
from vgdist import InputError, RunError, Study, VgdistWarning
from vgdist.store.backends import locks
from vgdist.store.backends.location import locate
from vgdist.store.growth.extension import open_for_run
from vgdist.store.inspection import verify_store

STUDY = small_study(replicates=2)


@pytest.fixture(scope="module", params=["moto", "seaweedfs"])
def port(request, tmp_path_factory):
    if request.param == "seaweedfs" and not shutil.which("weed"):
        pytest.skip("needs SeaweedFS")
    folder = tmp_path_factory.mktemp("s3")
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("AWS_") or name.lower().endswith("_proxy"):
                patch.delenv(name)
        patch.setenv("AWS_CONFIG_FILE", str(folder / "absent"))
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(folder / "absent"))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        with getattr(s3_servers, request.param)(folder) as number:
            # Whichever setting a client misses, it finds nothing but this server.
            patch.setenv("AWS_METADATA_ENDPOINT", f"http://{HOST}:{number}")
            patch.setenv("AWS_ENDPOINT_URL", f"http://{HOST}:{number}")
            patch.setenv("AWS_ACCESS_KEY_ID", KEY)
            patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
            yield number


@pytest.fixture
def url(port, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", 0.1)
    return f"s3://{PRIVATE}/{uuid.uuid4().hex}/s.zarr"


@pytest.fixture
def no_keys(monkeypatch):
    def remove():
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")

    return remove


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
    grown = small_study(replicates=2, m=[1, 4], payoffs={"lookback": {"kind": "lookback"}})
    assert_agree(run_here(grown, url), run_here(grown, None))
    assert_same_bits(run_here(small_study(), url), whole)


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


@pytest.mark.parametrize("symptom", [503, "drop", "RequestTimeout"])
def test_an_outage_is_waited_out(url, port, monkeypatch, symptom):
    """It outlasts obstore's own retries: the first chunk of results is refused a dozen times."""
    monkeypatch.setattr("vgdist.store.backends.s3.FIRST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr("vgdist.store.backends.s3.LONGEST_PAUSE_SECONDS", 0.05)
    refusals = []

    def fault(request):
        is_chunk = request.command == "PUT" and "/estimate/c/" in request.path
        if len(refusals) < 12 and is_chunk:
            refusals.append(request.path)
            return symptom
        return None

    with proxy(port, fault) as endpoint, pytest.warns(VgdistWarning, match="Trying again"):
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        assert_same_bits(run_here(STUDY, url), run_here(STUDY, None))


def test_a_driver_that_was_replaced_during_an_outage_does_not_repeat_its_write(
    url, port, monkeypatch
):
    direct = locate(url, writing=True)

    def fault(request):
        if request.command == "PUT" and "/estimate/c/" in request.path:
            direct.put(locks.LOCK_KEY, b'{"id": "another"}')
            return 503
        return None

    with proxy(port, fault) as endpoint, pytest.warns(VgdistWarning, match="Trying again"):
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        with pytest.raises(RunError, match="took over"):
            run_here(STUDY, url)


def test_a_lost_reply_does_not_lose_the_lease(url, port, monkeypatch):
    verdicts = iter(["drop the reply", None, None, "drop the reply"])

    def fault(request):
        is_lease = request.command == "PUT" and request.path.endswith("driver.lock")
        return next(verdicts, None) if is_lease else None

    with proxy(port, fault) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        assert run_here(STUDY, url).done.all()


def test_a_server_that_rejects_quoted_etags_stores_everything(url, port, monkeypatch):
    with proxy(port, lambda r: 412 if '"' in r.headers.get("If-Match", "") else None) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        assert run_here(STUDY, url).done.all()


def test_a_folder_made_in_the_console_is_empty(url, port):
    client_of(port).put_object(Bucket=PRIVATE, Key=url.split("/", 3)[3] + "/")
    assert run_here(STUDY, url).done.all()


def test_a_name_is_taken_letter_for_letter(url, port):
    name = url.replace("s.zarr", "run #1?a=%41é.zarr")
    run_here(STUDY, name)
    client_of(port).head_object(Bucket=PRIVATE, Key=name.split("/", 3)[3] + "/zarr.json")
    assert verify_store(name) == {"damaged": [], "intact": 6, "total": 6}


def test_the_endpoint_for_s3_alone_may_be_http(url, port, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", os.environ["AWS_ENDPOINT_URL"])
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    assert run_here(STUDY, url).done.all()


@pytest.mark.parametrize("kind", ["keys", "a process"])
def test_a_profile_gives_the_keys_and_the_region(url, port, tmp_path, monkeypatch, no_keys, kind):
    no_keys()
    (tmp_path / ".aws").mkdir()
    config, signatures = "[profile lab]\nregion = eu-north-1\n", set()
    if kind == "keys":
        keys = f"[lab]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"
        (tmp_path / ".aws/credentials").write_text(keys)
    else:
        keys = {"Version": 1, "AccessKeyId": KEY, "SecretAccessKey": SECRET}
        config += f"credential_process = echo '{json.dumps(keys)}'\n"
    (tmp_path / ".aws/config").write_text(config)
    monkeypatch.delenv("AWS_CONFIG_FILE"), monkeypatch.delenv("AWS_SHARED_CREDENTIALS_FILE")
    monkeypatch.setenv("HOME", str(tmp_path)), monkeypatch.setenv("AWS_PROFILE", "lab")
    with proxy(port, lambda request: signatures.add(request.headers["Authorization"])) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        assert run_here(STUDY, url).done.all()
    assert all(f"={KEY}/" in signature and "/eu-north-1/" in signature for signature in signatures)
    monkeypatch.setenv("AWS_PROFILE", "labb")
    with pytest.raises(InputError, match="labb"):
        vgdist.open_study(url)


def test_a_public_archive_is_read_without_keys(url, no_keys):
    public = url.replace(PRIVATE, PUBLIC)
    stored = run_here(STUDY, public)
    run_here(STUDY, url)
    no_keys()
    assert_same_bits(vgdist.open_study(public), stored)
    assert verify_store(public)["damaged"] == []
    for use in (lambda: vgdist.open_study(url), lambda: run_here(STUDY, public)):
        with pytest.raises(InputError, match="needs credentials"):
            use()


@pytest.mark.parametrize("header", ["If-Match", "If-None-Match"])
def test_a_server_that_ignores_conditions_gets_one_warning(url, port, monkeypatch, header, request):
    if request.node.callspec.params["port"] == "seaweedfs":
        pytest.skip("it checks signatures, which cover the header that the proxy removes")
    with proxy(port, lambda sent: sent.headers.__delitem__(header)) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        with pytest.warns(VgdistWarning, match="ignores conditional writes") as caught:
            assert run_here(STUDY, url).done.all()
    assert [warning.category for warning in caught].count(VgdistWarning) == 1


@pytest.mark.filterwarnings("error::vgdist.VgdistWarning")
def test_a_private_authority_is_trusted_through_aws_ca_bundle(url, port, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(HOST).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    with proxy(port, lambda _: None, context) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "authority.pem"))
        assert run_here(STUDY, url).done.all()
        monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "absent.pem"))
        with pytest.raises(InputError, match=r"absent\.pem.*AWS_CA_BUNDLE"):
            vgdist.open_study(url)


def test_temporary_keys_are_renewed_before_they_end(url, port, tmp_path, monkeypatch, no_keys):
    def issue(token):
        end = (datetime.now(UTC) + timedelta(minutes=12)).isoformat()
        keys = {"Version": 1, "AccessKeyId": KEY, "SecretAccessKey": SECRET}
        (tmp_path / "keys").write_text(
            json.dumps(keys | {"SessionToken": token, "Expiration": end})
        )

    def fault(request):
        tokens.append(request.headers["X-Amz-Security-Token"])
        return 404

    no_keys(), issue("first")
    (tmp_path / "config").write_text(f"[default]\ncredential_process = cat {tmp_path}/keys\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    tokens = []
    with proxy(port, fault) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        bucket = locate(url)
        bucket.get("zarr.json"), issue("second")
        wait_until(lambda: bucket.get("zarr.json") or tokens[-1] == "second", seconds=60)
    assert tokens[0] == "first"
