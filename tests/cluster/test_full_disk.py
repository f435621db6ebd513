"""A file system that really fills."""

import subprocess

import pytest
from running import assert_same_bits, command, run_here, small_study, write_toml

import vgdist

pytestmark = pytest.mark.cluster


def test_a_full_disk_ends_a_run_with_one_message_and_it_resumes(tmp_path):
    disk, study = tmp_path / "disk", small_study(replicates=4000)
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk], check=True)
    arguments = "run", write_toml(tmp_path / "s.toml", study), "--out", disk / "s", "--workers", 1
    stopped = command(*arguments)
    messages = [line for line in stopped.stderr.splitlines() if "% " not in line[:5]]
    assert (stopped.returncode, len(messages)) == (1, 1), stopped.stderr
    assert "No space left" in messages[0]
    assert command("verify", disk / "s").returncode == 0
    subprocess.run(["mount", "-o", "remount,size=32m", disk], check=True)
    assert command(*arguments).returncode == 0
    assert_same_bits(vgdist.open_study(disk / "s"), run_here(study, tmp_path / "undisturbed"))
