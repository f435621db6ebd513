"""What vgdist starts is for its owner alone, on a machine that others share."""

import os
import socket
import ssl
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from running import MODEL, listening, write_toml

from vgdist import VgdistWarning
from vgdist.execution import connect


def own_ports():
    return set(listening([psutil.Process(), *psutil.Process().children(recursive=True)]))


def reply_without_a_key(address, *, tls):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with suppress(ssl.SSLError, ConnectionError), socket.create_connection(address, 30) as link:
        if tls:
            with context.wrap_socket(link) as secured:
                return secured.recv(4)  # Dask greets a client that it accepts
        link.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        reply = link.recv(4)
        return b"" if reply.startswith(b"\x15") else reply  # a TLS alert is a refusal
    return b""


@pytest.mark.parametrize("processes", [False, True])
def test_a_local_cluster_answers_nobody_else_and_imports_from_no_shared_folder(
    tmp_path, monkeypatch, processes
):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    ports_before, path_before = own_ports(), sys.path.copy()
    with connect(workers=1, processes=processes) as client:
        ports = own_ports() - ports_before
        replies = [reply_without_a_key(port, tls=tls) for port in ports for tls in (False, True)]
        assert replies == [b""] * 4  # the scheduler's and the worker's
        (workers_path,) = client.run(eval, "__import__('sys').path").values()
        added = [Path(entry) for entry in {*sys.path, *workers_path} if str(tmp_path) in entry]
        (top,) = {tmp_path / entry.relative_to(tmp_path).parts[0] for entry in added}
        assert top.name != "dask-scratch-space"  # which somebody else may have made
        assert (top.stat().st_mode & 0o077, top.stat().st_uid) == (0, os.getuid())
    assert (sys.path, list(tmp_path.iterdir())) == (path_before, [])


def test_price_on_threads_opens_no_port():
    script = f"""if True:
        import sys, vgdist
        sys.addaudithook(lambda event, arguments: event == "socket.bind" and print(arguments))
        model = vgdist.Model(**{MODEL}, maturity=1)
        vgdist.price(vgdist.Contract(kind="european", strike=100), model, tolerance=1, workers=2)
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == ""


def test_a_dashboard_comes_with_a_warning(tmp_path):
    pytest.importorskip("bokeh")
    file = write_toml(tmp_path / "c.toml", {"kind": "local", "workers": 1, "dashboard_port": 0})
    before = own_ports()
    with pytest.warns(VgdistWarning, match="everybody on this machine"), connect(cluster=file):
        replies = [reply_without_a_key(port, tls=False) for port in own_ports() - before]
    assert sorted(replies) == [b"", b"", b"HTTP"]
