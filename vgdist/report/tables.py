"""How each table of records is laid out for a reader."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from vgdist.display import plus_minus, printable
from vgdist.report.records import Record
from vgdist.report.text import UNDETERMINED, interval, number

Cell = Callable[[Record], str]


@dataclass(frozen=True)
class Table:
    """Text ready to print, in any format."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]


def _plain(key: str, digits: int = 3) -> Cell:
    return lambda record: number(record[key], digits)


def _measured(key: str, half_width: str = "") -> Cell:
    return lambda record: plus_minus(record[key], record[half_width or f"{key}_half_width"])


def _ranged(key: str, spec: str = "") -> Cell:
    return lambda record: interval(record[key], record["low"], record["high"], spec)


def _price(record: Record) -> str:
    if record["half_width"] is None:
        return UNDETERMINED
    return plus_minus(record["price"], record["half_width"])


def _bias(record: Record) -> str:
    bounded = record["bias"] in ("proved", "estimated")
    text = f"{record['bias_bound']:.2g}, {record['bias']}" if bounded else record["bias"]
    return f"{text}; approximate sampler" if record["approximate"] else str(text)


def _source(record: Record) -> str:
    if not record["m"]:
        return ""
    extrapolated = ", extrapolated" if record["method"].startswith("extrapolation") else ""
    return f"{record['estimator']}, m = {record['m']}{extrapolated}"


def _exact(record: Record) -> str:
    error = record["exact_error"]
    return "" if error is None else plus_minus(record["exact"], max(error, 1e-9 * record["exact"]))


def _span(record: Record) -> str:
    used = record["levels_used"]
    return f"{used[0]}–{used[-1]}" if used else ""


def recommendation(record: Record) -> str:
    if record["estimator"] is None:
        return UNDETERMINED
    rate = record["extrapolation_rate"]
    return f"{record['estimator']}, m = {record['m']}" + (
        f", extrapolated at rate {rate:.3g}" if rate else ""
    )


def _misfit(record: Record) -> str:
    text = "one power law does not fit"
    term, half_width = record["log_term"], record["log_term_half_width"]
    if half_width is not None and abs(term) > half_width and abs(record["bias_rate"] - 1) < 0.15:
        return text + ", and the deepest levels show a term in log(m)/m²"
    return text + "; the rate is that of the deepest levels"


def _note(record: Record) -> str:
    if record.get("power_law") is False:
        return _misfit(record)
    if record.get("reason") and record.get("price") is not None:
        mean = plus_minus(record["price"], record["noise"])
        return f"{record['reason']}. The mean at m = {record['m']} is {mean}"
    return record.get("reason") or ""


ESTIMATOR, LEVEL = {"estimator": _plain("estimator")}, {"m": _plain("m")}
LAYOUTS: dict[str, tuple[str, dict[str, Cell]]] = {
    "prices": (
        "Prices, with 95% intervals that cover noise and bias",
        {"price": _price, "bias bound": _bias, "from": _source, "exact": _exact},
    ),
    "rates": (
        "Bias rates, and extrapolated values with their noise alone",
        ESTIMATOR
        | {
            "rate (95%)": _ranged("bias_rate", ".3f"),
            "m used": _span,
            "extrapolated": _measured("extrapolated"),
        },
    ),
    "efficiencies": (
        "Recommended estimators, by efficiency: 1/(CPU seconds × mean square error)",
        {"estimator": recommendation, "efficiency (95%)": _ranged("efficiency")},
    ),
    "budgets": (
        "Best settings for a CPU budget",
        {"seconds": _plain("seconds")}
        | ESTIMATOR
        | {key: _plain(key) for key in ("extrapolated", "m", "replicates", "rmse")},
    ),
    "brackets": (
        "Brackets at the deepest level",
        LEVEL
        | {end: _plain(end, 6) for end in ("low", "high")}
        | {"gap": _measured("gap"), "a priori bound": _plain("a_priori_bound")},
    ),
    "stopping_levels": (
        "Mean stopping level, min(M, m)",
        LEVEL | {"mean": _measured("mean", "half_width")},
    ),
    "variances": (
        "Variance reduction over Monte Carlo",
        ESTIMATOR
        | LEVEL
        | {"path variance": _plain("path_variance"), "factor (95%)": _ranged("factor")},
    ),
    "variance_rates": (
        "Rate at which the variance falls with n; Monte Carlo's is 1",
        ESTIMATOR | LEVEL | {"rate (95%)": _ranged("variance_rate", ".2f")},
    ),
    "cost_models": (
        "CPU seconds for one replicate, as c0 + c1·m",
        {
            "c0": _measured("c0"),
            "c1": _measured("c1"),
            "largest misfit": lambda record: f"{record['misfit']:.0%}",
        },
    ),
    "costs": (
        "CPU seconds for one replicate, all payoffs together",
        LEVEL | {"seconds": _measured("seconds", "half_width")},
    ),
    "levels": (
        "Every estimator at every level",
        ESTIMATOR
        | LEVEL
        | {
            "mean": _measured("mean", "half_width"),
            "bias": _measured("bias"),
            "extrapolated": _measured("extrapolated"),
            "local slope": lambda r: plus_minus(
                r["slope"], r["slope"] and r["slope_high"] - r["slope"]
            ),
            "efficiency": _plain("efficiency"),
        },
    ),
}


def lay_out(name: str, records: list[Record], swept: Sequence[str], limit: int | None) -> Table:
    """The first `limit` records, led by the coordinates that vary. Reasons become notes."""
    title, cells = LAYOUTS[name]
    shown = records[:limit]
    leading = [key for key in (*swept, "payoff") if shown and key in shown[0]]
    headings = [*leading, *cells]
    noted = next((i for i, text in enumerate(headings) if "95%" in text), len(leading))
    rows, marks = [], dict[str, int]()
    for record in shown:
        row = [number(record[key], 12) for key in leading] + [f(record) for f in cells.values()]
        if note := _note(record):
            row[noted] += f" [{marks.setdefault(note, len(marks) + 1)}]"
        rows.append([printable(text) for text in row])
    notes = [f"[{mark}] {note[0].upper()}{note[1:]}." for note, mark in marks.items()]
    if name == "prices":
        notes += list(dict.fromkeys(f"{r['payoff']}: {r['contract']}." for r in shown))
    if len(records) > len(shown):
        notes.append(f"{len(records) - len(shown):,} more rows; --tables FOLDER saves them all.")
    filled = [i for i in range(len(headings)) if not rows or any(row[i] for row in rows)]
    rows = [[row[i] for i in filled] for row in rows]
    return Table(title, [headings[i] for i in filled], rows, [printable(note) for note in notes])
