"""`vgdist price`"""

from typing import Annotated

import typer

from vgdist.cli import terms
from vgdist.cli.options import Cluster, Json, Scheduler, Workers
from vgdist.cli.output import print_json


def price(
    kind: terms.Kind,
    tolerance: Annotated[str, terms.flag("The most that half-width plus bias bound may be.")],
    theta: terms.Theta,
    sigma: terms.Sigma,
    nu: terms.Nu,
    rate: terms.Rate,
    spot: terms.Spot,
    maturity: terms.Maturity,
    dividend: terms.Dividend = "0",
    option: terms.Option = "call",
    strike: terms.Strike = None,
    barrier: terms.Barrier = None,
    monitoring: terms.Monitoring = "continuous",
    include_spot: terms.IncludeSpot = False,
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
    contract, model = terms.read_terms(flags)

    from contextlib import ExitStack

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
    with ExitStack() as stack:
        client = None
        if (workers, scheduler, cluster) != (None, None, None):
            from vgdist.execution import connect

            where = connect(workers=workers, scheduler=scheduler, cluster=cluster, processes=True)
            client = stack.enter_context(where)
        result = pricer.price(contract, model, greeks=greeks, client=client, **request)
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
