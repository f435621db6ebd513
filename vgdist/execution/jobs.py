"""Workers as Slurm or PBS jobs, each replaced when it expires or is cancelled.

dask-jobqueue writes the directives, from the description and the site's jobqueue.yaml. Its clusters
are not used: they do not replace a lost job, and they pass TLS keys through a shared folder.
"""

import getpass
import os
import re
import shlex
import shutil
import subprocess
import threading
from contextlib import suppress
from typing import Any

from vgdist.errors import InputError, RunError, import_extra, warn
from vgdist.execution.descriptions import JobQueue
from vgdist.execution.fleet import ONE_BLAS_THREAD, WORKER_ARGUMENTS, Fleet

COMMAND_SECONDS = 120
MOST_FRUITLESS_ROUNDS = 3
MOST_REFUSALS = 20


class Jobs(Fleet):
    def __init__(self, description: JobQueue) -> None:
        super().__init__()
        self._description, self._template = description, _template(description)
        self._submit = shlex.split(self._template.submit_command)
        if shutil.which(self._submit[0]) is None:
            raise InputError(f"{self._submit[0]} was not found. Run this on a login node.")
        self._ids: set[str] = set()
        self._fruitless = 0  # jobs that ended since a worker last joined
        self._has_worked = False
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._keeper.start()

    def worker_joined(self) -> None:
        self._fruitless, self._has_worked = 0, True

    def close(self) -> None:
        super().close()
        self._keeper.join()
        ids, self._ids = self._ids, set()
        if ids:
            with suppress(RunError):  # some have ended already; the rest end with the scheduler
                _call([*shlex.split(self._template.cancel_command), *ids])

    def script(self, settings: str) -> str:
        """The settings are inside the script, which only its owner and the queue can read."""
        job = self._description
        worker = shlex.join([job.python, *WORKER_ARGUMENTS])
        return "\n".join(
            [
                self._template.shebang,
                self._template.job_header,
                *job.prologue,
                *(f"export {name}={value}" for name, value in ONE_BLAS_THREAD.items()),
                f"settings={shlex.quote(settings)}",
                f"for _ in $(seq {job.cores // job.threads}); do",
                f"""  printf '%s\\n' "$settings" | {worker} &""",  # a builtin, so ps shows nothing
                "done",
                "wait\n",
            ]
        )

    def _keep(self) -> None:
        script, wanted = self.script(self.wait_for_settings()), self._description.jobs
        refusals = 0
        while not self.closed.is_set():
            self._forget_ended()
            if self._fruitless >= MOST_FRUITLESS_ROUNDS * wanted:
                logs = self._template.log_directory or "the working directory"
                self.fail(
                    RunError(
                        f"{self._fruitless} jobs ended before any worker joined. See their logs in "
                        f"{logs}: vgdist may be missing there, or the scheduler out of reach."
                    )
                )
                return
            try:
                while len(self._ids) < wanted and not self.closed.is_set():
                    self._ids.add(self._job_id(_call(self._submit, script)))
                refusals = 0
            except RunError as error:
                refusals += 1
                if not self._ids and (not self._has_worked or refusals >= MOST_REFUSALS):
                    self.fail(error)
                    return
                if refusals == 1:
                    warn(f"{error} The run goes on with fewer jobs, and keeps asking.")
            self.closed.wait(self._description.poll_seconds)

    def _forget_ended(self) -> None:
        if not self._ids:
            return
        with suppress(RunError):  # a busy controller says nothing about the jobs
            ended = self._ids - _LIVE_JOBS[self._description.kind]()
            self._ids -= ended
            self._fruitless += len(ended)

    def _job_id(self, reply: str) -> str:
        # The last line, since some sites print a notice first.
        found = re.search(self._template.job_id_regexp, reply.strip().rpartition("\n")[2])
        if found is None:
            raise RunError(f"{self._submit[0]} gave no job number: {reply.strip()!r}.")
        return found["job_id"]


def _template(job: JobQueue) -> Any:
    module = import_extra(f"dask_jobqueue.{job.kind}", "cluster")
    kind = module.SLURMJob if job.kind == "slurm" else module.PBSJob
    keys = {"cores", "memory", "queue", "account", "walltime", "log_directory"}
    options = job.model_dump(include=keys, exclude_none=True)
    if job.directives:
        options["job_extra_directives"] = list(job.directives)
    try:
        return kind(job_name="vgdist", job_directives_skip=list(job.skip) or None, **options)
    except (OSError, ValueError) as error:
        raise InputError(f"the cluster's description cannot be used: {error}") from None


def _live_slurm_jobs() -> set[str]:
    return set(
        _call(["squeue", "--noheader", f"--user={os.getuid()}", "--all", "--format=%i"]).split()
    )


def _live_pbs_jobs() -> set[str]:
    # qselect prints the unfinished jobs, as 123.server.
    listed = _call(["qselect", "-u", getpass.getuser(), "-s", "QRHWT"]).split()
    return {name.partition(".")[0] for name in listed}


_LIVE_JOBS = {"slurm": _live_slurm_jobs, "pbs": _live_pbs_jobs}


def _call(command: list[str], text: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            input=text,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            start_new_session=True,  # or Ctrl-C could lose the number of a submitted job
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{command[0]} failed: {error}.") from None
    if done.returncode:
        raise RunError(f"{command[0]} failed: {' '.join(done.stderr.split()).rstrip('.')}.")
    return done.stdout
