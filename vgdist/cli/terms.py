"""The flags that describe one contract and one model, named as a study's keys."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vgdist.errors import InputError

if TYPE_CHECKING:
    from vgdist.contracts import Contract
    from vgdist.models import Model


def flag(text: str, metavar: str = "NUMBER") -> Any:
    """Flags are read as text, so that they accept and refuse what a study file does."""
    return typer.Option(help=text, metavar=metavar)


Kind = Annotated[
    str,
    typer.Argument(
        metavar="KIND",
        help="european, digital, asian, geometric-asian, lookback, up-and-in, up-and-out, "
        "down-and-in or down-and-out.",
    ),
]
Theta = Annotated[str, flag("Drift of the Brownian motion in gamma time.")]
Sigma = Annotated[str, flag("Volatility, as a fraction: 0.2 for 20%.")]
Nu = Annotated[str, flag("Variance rate of the gamma clock.")]
Rate = Annotated[str, flag("Interest rate, continuously compounded.")]
Spot = Annotated[str, flag("The asset's price now.")]
Maturity = Annotated[str, flag("In years.")]
Dividend = Annotated[str, flag("Dividend yield, continuously compounded.")]
Option = Annotated[str, flag("call or put.", "NAME")]
Strike = Annotated[str | None, flag("Leave it out for a floating lookback.")]
Barrier = Annotated[str | None, flag("Touching it counts.")]
Monitoring = Annotated[
    str, flag("continuous, a number of equal steps, or times such as [0.25, 0.5].", "DATES")
]
IncludeSpot = Annotated[bool, typer.Option("--include-spot", help="Add S(0) to an average.")]


def read_flag(flags: Mapping[str, Any], name: str, read: Callable[[Any], Any]) -> Any:
    try:
        return None if flags[name] is None else read(flags[name])
    except InputError as error:
        place = "KIND" if name == "kind" else f"--{name.replace('_', '-')}"
        raise InputError(f"{place}: {error}") from None


def read_terms(flags: Mapping[str, Any]) -> tuple["Contract", "Model"]:
    from vgdist.contracts import KINDS, Contract
    from vgdist.models import Model
    from vgdist.study import values

    names = ("theta", "sigma", "nu", "rate", "spot", "maturity", "dividend")
    model = Model(**{name: read_flag(flags, name, values.real) for name in names})
    contract = Contract(
        kind=read_flag(flags, "kind", values.name_among(KINDS)),
        option=read_flag(flags, "option", values.name_among(("call", "put"))),
        strike=read_flag(flags, "strike", values.real),
        barrier=read_flag(flags, "barrier", values.real),
        monitoring=read_flag(flags, "monitoring", lambda text: values.monitoring(_dates(text))),
        include_spot=flags["include_spot"],
    )
    contract.check_against(model)
    return contract, model


def _dates(text: str) -> str | list[str]:
    """A list is in brackets, or has a point in each time, so its commas cannot be decimal."""
    inner = text.strip().removeprefix("[").removesuffix("]")
    times = inner.replace(",", " ").split()
    pointed = len(times) > 1 and any("." in time for time in times)
    return times if pointed or inner != text.strip() else text
