"""The papers' models, and prices computed without simulation.

data/reference-prices.csv comes from quadrature (European), Spitzer's identity (lookback) and grid
convolution (Asian, barrier), by code independent of vgdist. `accuracy` is each absolute error.
"""

import csv
from dataclasses import dataclass
from pathlib import Path

from vgdist import Contract, Model

A = Model(theta=-0.2859, sigma=0.1927, nu=0.2505, rate=0.0548, spot=100, maturity=0.40504)
B = Model(theta=-0.1436, sigma=0.12136, nu=0.3, rate=0.1, spot=100, maturity=1)
C = Model(theta=-0.2, sigma=0.3, nu=0.1, rate=0.1, spot=100, maturity=10)
MODELS = {"A": A, "B": B, "C": C}


@dataclass(frozen=True)
class Row:
    name: str
    model: Model
    contract: Contract
    price: float
    accuracy: float
    trapezoid: int | None  # if set, the price is the trapezoid estimator's mean at this level

    def __str__(self):
        return self.name


def _row(record):
    steps = int(record["monitoring"]) if record["monitoring"].isdigit() else None
    trapezoid = record["kind"] == "asian-trapezoid"
    contract = Contract(
        kind="asian" if trapezoid else record["kind"],
        option=record["option"],
        strike=float(record["strike"]) if record["strike"] else None,
        barrier=float(record["barrier"]) if record["barrier"] else None,
        monitoring="continuous" if trapezoid or steps is None else steps,
    )
    keys = ("model", "kind", "option", "strike", "monitoring")
    return Row(
        "-".join(record[key] for key in keys if record[key]),
        MODELS[record["model"]],
        contract,
        float(record["price"]),
        float(record["accuracy"]),
        steps if trapezoid else None,
    )


with (Path(__file__).parent / "data" / "reference-prices.csv").open() as file:
    ROWS = [_row(record) for record in csv.DictReader(file)]
PRICES = {row.name: row.price for row in ROWS}
