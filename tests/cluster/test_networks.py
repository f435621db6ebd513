"""Workers on other "machines": network namespaces, each joined to this one by a cable."""

import json
import os
import shutil
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from running import (
    assert_same_bits,
    command,
    is_alive,
    listening,
    started,
    wait_for_results,
    wait_until,
    write_toml,
)

import vgdist

pytestmark = pytest.mark.cluster

BY_HAND = str(Path(__file__).parents[2] / "cluster" / "by-hand.sh")
HEAD = "10.77.0.1"
NODES = {"node1": "10.77.0.11", "node2": "10.77.0.12"}


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


@pytest.fixture(autouse=True)
def network(private_network, monkeypatch):
    monkeypatch.setenv(
        "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP", "11s"
    )  # the least that Dask accepts
    ip("link add hub type bridge")
    ip(f"address add {HEAD}/24 dev hub")
    ip("link set hub up")
    for node, address in NODES.items():
        ip(f"netns add {node}")
        ip(f"link add {node} type veth peer name eth0 netns {node}")
        ip(f"link set {node} master hub up")
        ip(f"-n {node} address add {address}/24 dev eth0")
        ip(f"-n {node} link set eth0 up")
        ip(f"-n {node} link set lo up")
    yield
    for node in NODES:
        ip(f"link delete {node}")
        ip(f"netns delete {node}")
    ip("link delete hub")


@contextmanager
def serving(*words):
    """A server that is stopped with its children, and that stops by itself in any case."""
    with subprocess.Popen(["timeout", "-k", "5", "600", *map(str, words)]) as server:
        try:
            yield server
        finally:
            server.terminate()


def accepts(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def assert_refuses_strangers(host, port):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    link = socket.create_connection((host, port), timeout=30)
    with suppress(ssl.SSLError, ConnectionResetError), context.wrap_socket(link) as secured:
        assert secured.recv(1) == b""  # Dask greets a client that it accepts


def processes_in(node):
    return [psutil.Process(int(pid)) for pid in ip(f"netns pids {node}").split()]


def test_a_run_over_tls_survives_a_worker_that_is_cut_off(tmp_path, gated, monkeypatch):
    (file, gate, local), store, address = gated, tmp_path / "s", f"tls://{HEAD}:8786"
    monkeypatch.setenv("PYTHON", sys.executable)
    for name in ("other", "keys"):
        monkeypatch.setenv("KEYS", str(tmp_path / name))
        subprocess.run([BY_HAND, "keys"], check=True)
    description = {"kind": "scheduler", "address": address, "ca_file": "keys/cert.pem"}
    cluster, stranger = (
        write_toml(
            tmp_path / f"{name}.toml",
            description | {"cert": f"{name}/cert.pem", "key": f"{name}/key.pem"},
        )
        for name in ("keys", "other")
    )
    with ExitStack() as stack:
        stack.enter_context(serving(BY_HAND, "scheduler", HEAD))
        wait_until(lambda: accepts(HEAD, 8786))
        for node in NODES:
            stack.enter_context(serving("ip", "netns", "exec", node, BY_HAND, "worker", address, 1))
        assert_refuses_strangers(HEAD, 8786)
        impatient = {**os.environ, "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "3s"}
        refused = command("run", file, "--out", store, "--cluster", stranger, env=impatient)
        assert (refused.returncode, "cannot join" in refused.stderr) == (1, True)
        run = stack.enter_context(started("run", file, "--out", store, "--cluster", cluster))
        assert any("2 cores" in line for line in run.stderr)
        wait_for_results(store, run, more_than=wait_for_results(store, run) + 12)
        ip("link set node2 down")
        gate.unlink()
        _, stderr = run.communicate(timeout=300)
    assert run.returncode == 0, stderr
    assert_same_bits(vgdist.open_study(store), local)


def test_workers_started_over_ssh_use_tls_and_survive_a_cut(tmp_path, gated):
    (file, gate, local), store, key = gated, tmp_path / "s", tmp_path / "key"
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    Path("/run/sshd").mkdir(exist_ok=True)
    (tmp_path / "known").write_text(f"10.77.0.* {key.with_suffix('.pub').read_text()}")
    sshd = [shutil.which("sshd"), "-D", "-e", "-f", os.devnull, "-h", key, "-oPidFile=none"]
    sshd += [f"-oAuthorizedKeysFile={key}.pub", "-oStrictModes=no", "-oUsePAM=yes"]
    sshd += [f"-oSetEnv=PYTHONPATH={Path(vgdist.__file__).parents[1]}"]
    options = ["-F", os.devnull, "-i", str(key), f"-oUserKnownHostsFile={tmp_path / 'known'}"]
    description = {"kind": "ssh", "hosts": list(NODES.values()), "ssh_options": options}
    cluster = write_toml(tmp_path / "ssh.toml", description)  # no host, though its name is loopback
    broken = write_toml(tmp_path / "broken.toml", description | {"host": HEAD, "python": "/absent"})
    with ExitStack() as stack:
        for node, address in NODES.items():
            stack.enter_context(serving("ip", "netns", "exec", node, *sshd))
            wait_until(lambda address=address: accepts(address, 22))
        refused = command("run", file, "--out", store, "--cluster", broken)
        assert (refused.returncode, "/absent" in refused.stderr) == (1, True), refused.stderr
        run = stack.enter_context(started("run", file, "--out", store, "--cluster", cluster))
        wait_for_results(store, run)
        workers = [p for node in NODES for p in processes_in(node) if "--tied" in p.cmdline()]
        assert len(workers) == 2 * 2  # each with the process that supervises it
        assert not any("PRIVATE" in json.dumps([p.cmdline(), p.environ()]) for p in workers)
        exposed = listening([psutil.Process(run.pid)])
        assert [at.ip for at in exposed] == [HEAD]
        assert_refuses_strangers(*exposed[0])
        ip("link set node2 down")
        gate.unlink()
        _, stderr = run.communicate(timeout=300)
        wait_until(lambda: not any(map(is_alive, workers)))
        ip("link set node2 up")
    assert run.returncode == 0, stderr
    assert_same_bits(vgdist.open_study(store), local)
