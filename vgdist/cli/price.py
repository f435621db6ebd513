"""`vgdist price`"""

from typing import Annotated, Any

import typer

from vgdist.cli import terms
from vgdist.cli.options import Cluster, Json, Scheduler, Workers
from vgdist.cli.output import print_json


@terms.with_terms
def price(
    contract: Any,
    model: Any,
    tolerance: Annotated[str, terms.flag("The most that half-width plus bias bound may be.")],
    confidence: Annotated[str, terms.flag("Of the interval.")] = "0.95",
    seed: Annotated[str, terms.flag("The same seed gives the same price.")] = "0",
    greeks: Annotated[bool, typer.Option("--greeks", help="Also estimate the Greeks.")] = False,
    max_seconds: Annotated[str | None, terms.flag("Return what there is after this long.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Simulate one option's price to a tolerance. Computes in this process by default.

    \b
    Example:
      vgdist price asian --tolerance 0.001 --strike 100 --spot 100 --maturity 1 \\
        --rate 0.1 --theta -0.14 --sigma 0.12 --nu 0.2 --greeks
    """
    flags = dict(locals())

    from vgdist.execution import open_executor
    from vgdist.pricing import pricer
    from vgdist.study import values

    readers = {
        "tolerance": values.real,
        "confidence": values.fraction,
        "seed": values.whole(0, 2**63 - 1),
        "max_seconds": values.real,
    }
    request = {name: terms.read_flag(flags, name, read) for name, read in readers.items()}
    pricer.check_request(contract, model, **request)
    if (workers, scheduler, cluster) == (None, None, None):
        workers = 0
    with open_executor(workers=workers, scheduler=scheduler, cluster=cluster, processes=True) as on:
        result = pricer.price_on(on, contract, model, greeks=greeks, **request)
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
