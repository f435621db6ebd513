"""The commands, and how each way of ending becomes a message and an exit code."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from vgdist._version import __version__
from vgdist.cli import exact, export, init, merge, plan, price, report, run, status, verify
from vgdist.cli.interrupts import stopping_on_signals
from vgdist.cli.output import print_message
from vgdist.cli.terms import TermsCommand
from vgdist.errors import InputError, VgdistError, VgdistWarning, advice

_EXAMPLES = """\b
Examples:
  vgdist init study.toml
  vgdist run study.toml --out study.zarr
  vgdist report study.zarr --html report.html

Exit codes: 0 done, 1 failed, 2 bad input, 130 interrupted."""

app = typer.Typer(
    name="vgdist",
    help="Simulation studies of path-dependent options under variance gamma and its relatives.",
    epilog=_EXAMPLES,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for _command in (
    init.init,
    plan.plan,
    run.run,
    status.status,
    report.report,
    verify.verify,
    merge.merge,
    export.export,
):
    app.command()(_command)
for _command in (price.price, exact.exact):
    app.command(cls=TermsCommand)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"vgdist {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    _prepare_process()
    try:
        with stopping_on_signals():
            try:
                app(prog_name="vgdist")
            finally:
                sys.stdout.flush()
    except VgdistError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail("out of memory. What was stored is safe. Use a smaller study or a larger machine.", 1)
    except OSError as error:
        # Python would fail again when it flushes standard output on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        _fail(f"{error}. {advice(error)}", 1)


def _fail(message: str, code: int) -> NoReturn:
    print_message(f"error: {message}")
    sys.exit(code)


def _prepare_process() -> None:
    # Work is shared out by path, so a BLAS that also used every core would only get in the way.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # The libraries make many lasting objects, which are slow to scan on loading and at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    warnings.simplefilter("default", VgdistWarning)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print_message(f"warning: {' '.join(str(message).split())}")
