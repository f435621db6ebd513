"""`vgdist exact`"""

from typing import Any

from vgdist.cli import terms
from vgdist.cli.options import Json
from vgdist.cli.output import print_fields, print_json
from vgdist.errors import warn


@terms.with_terms
def exact(contract: Any, model: Any, as_json: Json = False) -> None:
    """Price one option without simulation, where a method exists.

    \b
    Example:
      vgdist exact european --strike 100 --spot 100 --maturity 1 --rate 0.1 \\
        --theta -0.14 --sigma 0.12 --nu 0.2
    """
    from vgdist.display import plus_minus
    from vgdist.exact import exact_price

    for message in (*model.likely_slips(), *contract.decided_cautions(model)):
        warn(message)
    result = exact_price(contract, model)
    about = {"contract": contract.describe(), "method": result.method}
    if as_json:
        print_json({"price": result.price, "error": result.error, **about})
    else:
        print_fields({**about, "price": plus_minus(result.price, result.error)})
