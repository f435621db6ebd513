"""`vgdist run`"""

import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from vgdist.cli.options import Cluster, Json, Overrides, Scheduler, StudyFile, Workers


def run(
    study: StudyFile,
    out: Annotated[
        str, typer.Option("--out", metavar="STORE", help="The store: a folder or an s3:// URL.")
    ],
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Run, resume, extend or repair a study, then report.

    By default there is one worker process for each usable core.

    \b
    Examples:
      vgdist run study.toml --out study.zarr
      vgdist run study.toml --out study.zarr --set replicates=64
      vgdist run study.toml --out study.zarr --cluster cluster/slurm.toml
    """
    from vgdist import execution
    from vgdist.cli.progress import progress_display
    from vgdist.study import Study

    described = Study.from_file(study, overrides=overrides or ())
    # What a user's function prints is not a result.
    with redirect_stdout(sys.stderr), progress_display() as show:
        dataset = execution.run(
            described,
            out,
            workers=workers,
            processes=True,
            scheduler=scheduler,
            cluster=cluster,
            progress=show,
        )
    from vgdist.cli.report import show_report

    show_report(dataset, as_json=as_json)
