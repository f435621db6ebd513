"""`vgdist plan`"""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict

from vgdist.cli.options import Json, Overrides, StudyFile
from vgdist.cli.output import duration, print_fields, print_json


def plan(study: StudyFile, overrides: Overrides = None, as_json: Json = False) -> None:
    """Check a study, and measure what it would cost. Nothing is stored.

    \b
    Example:
      vgdist plan study.toml --set sampling.n=2^20
    """
    from vgdist.execution.planning import plan_study
    from vgdist.study import Study

    with redirect_stdout(sys.stderr):
        found = plan_study(Study.from_file(study, overrides=overrides or ()))
    if as_json:
        print_json(asdict(found))
        return
    print_fields(
        {
            "cells": f"{found.cells:,}",
            "results": f"{found.results:,} (cell, level, replicate)",
            "pieces": f"{found.tasks:,} (calls of the simulator)",
            "paths": f"{found.paths:,}",
            "store size": f"{found.store_bytes / 1e6:,.2f} MB",
            "CPU time": f"about {duration(found.cpu_seconds)}, from a sample on this machine",
        }
    )
