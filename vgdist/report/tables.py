"""How each table of records is laid out for a reader."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from vgdist.display import plus_minus, printable
from vgdist.report import text
from vgdist.report.notes import ESTIMATORS
from vgdist.report.records import Record
from vgdist.report.selection import STORE, few_levels, without_reference
from vgdist.report.subject import PLAIN, subject_of, worded
from vgdist.report.text import UNDETERMINED, interval, number

Cell = Callable[[Record], str]
MOST_DESCRIBED = 6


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


def _rate(key: str, half_width: str = "") -> Cell:
    return lambda record: text.rate(record.get(key), record.get(half_width or f"{key}_half_width"))


def _estimator(record: Record) -> str:
    return " = ".join([record["estimator"], *record.get("aliases", ())])


def _price(record: Record) -> str:
    if record["half_width"] is None:
        return UNDETERMINED
    return plus_minus(record["price"], record["half_width"])


def _bias_left(record: Record) -> str:
    words = {"none": "no bias", "unassessed": "not assessed"}.get(record["bias"], record["bias"])
    if record["bias"] in ("proved", "estimated"):
        bound = record["bias_bound"]
        words = f"at most {bound:.2g}, {words}" if bound else "none seen"
    return f"{words}; approximate sampler" if record["approximate"] else str(words)


def _source(record: Record) -> str:
    if not record["m"] or record["half_width"] == 0:
        return str(record["method"] or "")
    parts = [record["estimator"]] * record["shows_estimator"] + [f"m = {record['m']}"]
    return ", ".join(parts + ["extrapolated"] * record["method"].startswith("extrapolation"))


def _exact(record: Record) -> str:
    if not (error := record["exact_error"]):
        return number(record["exact"], 10)
    return plus_minus(record["exact"], max(error, 1e-9 * record["exact"]))


def _span(record: Record) -> str:
    used = record["levels_used"]
    return f"{used[0]} to {used[-1]}" if used else ""


def _recommendation(record: Record) -> str:
    if record["estimator"] is None:
        return UNDETERMINED
    parts = [record["estimator"]] * record["shows_estimator"] + [f"m = {record['m']}"]
    if rate := record["extrapolation_rate"]:
        parts.append(
            f"extrapolated at rate {rate:.3g}" + " with log m" * record["extrapolation_log"]
        )
    return ", ".join(parts)


def _misfit(record: Record) -> str:
    words = "one power law does not fit"
    term, half_width = record["log_term"], record["log_term_half_width"]
    if half_width is not None and abs(term) > half_width and abs(record["bias_rate"] - 1) < 0.15:
        return words + ", and the deepest levels show a term in log(m)/m²"
    return words + "; the rate is that of the deepest levels"


def _note(record: Record) -> str:
    if record.get("power_law") is False:
        return _misfit(record)
    if record.get("reason") and record.get("price") is not None:
        mean = plus_minus(record["price"], record["noise"])
        return f"{record['reason']}. The mean at m = {record['m']} is {mean}"
    return record.get("reason") or ""


ESTIMATOR, LEVEL = {"estimator": _estimator}, {"m": _plain("m")}
RATE = {"rate γ": _rate("bias_rate", "rate_half_width")}
# Each table's title, its columns, and the one that carries the marks of its notes.
LAYOUTS: dict[str, tuple[str, Mapping[str, Cell], str]] = {
    "prices": (
        "Prices, with 95% intervals that cover noise and bias",
        {"price": _price, "bias in it": _bias_left, "from": _source, "exact": _exact},
        "price",
    ),
    "biases": ("Bias with m steps, which falls like m^-γ; 95% intervals", ESTIMATOR, "rate γ"),
    "overview": (
        "Prices, and the bias with m steps, which falls like m^-γ; 95% intervals",
        {"price": _price},
        "price",
    ),
    "rates": (
        "Bias rates, and extrapolated values with their noise alone",
        ESTIMATOR
        | {
            "rate (95%)": _ranged("bias_rate", ".3f"),
            "m used": _span,
            "extrapolated": _measured("extrapolated"),
        },
        "rate (95%)",
    ),
    "differences": (
        "Multilevel rates in m, of the difference between successive levels",
        ESTIMATOR
        | {
            "mean falls": _rate("bias_rate"),
            "variance falls": _rate("variance_rate"),
            "cost grows": lambda record: (
                _rate("cost_rate")(record) * (record["cost_rate"] is not None)
            ),
        },
        "variance falls",
    ),
    "efficiencies": (
        "Recommended settings, by efficiency: 1/(CPU seconds × mean square error)",
        {"setting": _recommendation, "efficiency (95%)": _ranged("efficiency")},
        "efficiency (95%)",
    ),
    "budgets": (
        "Best settings for a CPU budget",
        {"seconds": _plain("seconds")}
        | ESTIMATOR
        | {key: _plain(key) for key in ("extrapolated", "m", "replicates", "rmse")},
        "rmse",
    ),
    "brackets": (
        "Brackets at the deepest level",
        LEVEL
        | {end: _plain(end, 6) for end in ("low", "high")}
        | {"gap": _measured("gap"), "a priori bound": _plain("a_priori_bound")},
        "gap",
    ),
    "stopping_levels": (
        "Mean stopping level, min(M, m)",
        LEVEL | {"mean": _measured("mean", "half_width")},
        "mean",
    ),
    "variances": (
        "Variance reduction over Monte Carlo",
        ESTIMATOR
        | LEVEL
        | {"path variance": _plain("path_variance"), "factor (95%)": _ranged("factor")},
        "factor (95%)",
    ),
    "variance_rates": (
        "Rate at which the variance falls with n; Monte Carlo's is 1",
        ESTIMATOR | LEVEL | {"rate (95%)": _ranged("variance_rate", ".2f")},
        "rate (95%)",
    ),
    "cost_models": (
        "CPU seconds for one replicate, as c0 + c1·m",
        {
            "c0": _measured("c0"),
            "c1": _measured("c1"),
            "largest misfit": lambda record: f"{record['misfit']:.0%}",
        },
        "c1",
    ),
    "costs": (
        "CPU seconds for one replicate, all payoffs together",
        LEVEL | {"seconds": _measured("seconds", "half_width")},
        "seconds",
    ),
    "levels": (
        "Every level",
        ESTIMATOR
        | LEVEL
        | {
            "mean": _measured("mean", "half_width"),
            "bias": _measured("bias"),
            "extrapolated": _measured("extrapolated"),
            "local slope": lambda r: plus_minus(
                r["slope"], r["slope"] and r["slope_high"] - r["slope"]
            ),
            "difference's variance": _plain("difference_variance", 2),
            "efficiency": _plain("efficiency"),
        },
        "mean",
    ),
}


@dataclass(frozen=True)
class Layout:
    """Turns records into tables, led by what tells their rows apart."""

    cell_keys: Sequence[str]  # the store, and the dimensions that vary
    swept: Sequence[str]  # the terms that do
    labels: Mapping[str, str]  # each payoff's name without those terms
    has_options: bool
    shows_estimator: bool
    limit: int | None = None

    @classmethod
    def of(cls, summaries: Mapping[str, xr.Dataset]) -> "Layout":
        cell_keys, swept, labels = [STORE] * (len(summaries) > 1), list[str](), {}
        has_options, estimators = False, set()
        for summary in summaries.values():
            subject = subject_of(summary)
            cell_keys += subject.varying_dims(summary)
            has_options |= subject.has_options
            estimators |= set(summary["estimator"].values)
            for name in summary["payoff"].values.tolist():
                payoff = subject.payoffs[name]
                keys = dict(payoff.swept)
                if subject.study:
                    labels[name] = ".".join(filter(None, [payoff.label, keys.pop("output", None)]))
                else:
                    labels[name] = "" if keys else name
                swept += keys
        cell_keys, swept = list(dict.fromkeys(cell_keys)), list(dict.fromkeys(swept))
        return cls(cell_keys, swept, labels, has_options, has_options or estimators != {PLAIN})

    def table(self, name: str, records_of: Callable[[str], list[Record]]) -> Table:
        """`name` is a table of records, or "overview", which joins prices and biases."""
        title, cells, marked = LAYOUTS[name]
        if name in ("biases", "overview"):
            records, by_level = self._by_level(records_of, name == "overview")
            cells = {**cells, **by_level, **(RATE if by_level else {})}
        else:
            records = self._distinct(records_of(name))
        if not self.shows_estimator:
            cells = {heading: cell for heading, cell in cells.items() if heading != "estimator"}
        shown = [r | {"shows_estimator": self.shows_estimator} for r in records[: self.limit]]

        leading = self._leading(shown)
        rows, marks = [], dict[str, int]()
        for record in shown:
            texts = {heading: cell(record) for heading, cell in cells.items()}
            if note := self.worded(_note(record)):
                texts[marked] += f" [{marks.setdefault(note, len(marks) + 1)}]"
            rows.append([*(cell(record) for _, cell in leading), *texts.values()])
        notes = [f"[{mark}] {note[0].upper()}{note[1:]}." for note, mark in marks.items()]
        if name in ("prices", "overview"):
            notes += self._descriptions(shown)
        if name in ("biases", "overview", "rates") and self.shows_estimator:
            notes += _glossary(shown, name == "overview")
        if len(records) > len(shown):
            notes.append(
                f"{len(records) - len(shown):,} more rows; --tables FOLDER saves them all."
            )

        headings = [*(heading for heading, _ in leading), *map(self.worded, cells)]
        filled = [i for i in range(len(headings)) if not rows or any(row[i] for row in rows)]
        return Table(
            self.worded(title),
            [printable(headings[i]) for i in filled],
            [[printable(row[i]) for i in filled] for row in rows],
            [printable(note) for note in notes],
        )

    def limited(self, limit: int) -> "Layout":
        return replace(self, limit=limit)

    def worded(self, words: str) -> str:
        return worded(words, self.has_options)

    def _leading(self, records: list[Record]) -> list[tuple[str, Cell]]:
        def column(key: str) -> Cell:
            return lambda record: number(record.get(f"swept_{key}", record.get(key)), 12)

        keys = [(key, column(key)) for key in self.cell_keys]
        if records and "payoff" in records[0]:
            label = self.worded("payoff"), lambda record: self.labels[record["payoff"]]
            keys.insert(STORE in self.cell_keys, label)
            keys += [(key, column(key)) for key in self.swept]
        return keys

    def _case(self, record: Record) -> tuple[Any, ...]:
        return tuple(record.get(key) for key in (*self.cell_keys, "payoff"))

    def _aliases(self, records: Iterable[Record]) -> dict[tuple[Any, ...], dict[str, None]]:
        found = defaultdict[tuple[Any, ...], dict[str, None]](dict)
        for record in records:
            if record.get("same_as"):
                found[*self._case(record), record["same_as"]][record["estimator"]] = None
        return found

    def _distinct(self, records: list[Record]) -> list[Record]:
        """Estimators that are the same numbers share a row."""
        if not (aliases := self._aliases(records)):
            return records
        return [
            record | {"aliases": aliases[*self._case(record), record["estimator"]]}
            for record in records
            if not record["same_as"]
        ]

    def _by_level(
        self, records_of: Callable[[str], list[Record]], with_prices: bool
    ) -> tuple[list[Record], dict[str, Cell]]:
        """One record for each series, and a column for each of a few levels."""
        series = defaultdict[tuple[Any, ...], dict[int, Record]](dict)
        for record in records_of("biases"):
            if record["rank"] == 1 or not with_prices:
                series[*self._case(record), record["estimator"]][record["m"]] = record
        rates = {(*self._case(r), r["estimator"]): r for r in records_of("rates")}
        aliases, rows = self._aliases(rates.values()), {}
        for key, by_level in series.items():
            first = next(iter(by_level.values()))
            if any(record["bias"] for record in by_level.values()) or first["bias_rate"]:
                bounds = [name for name in aliases[key] if name in ("low", "high")]
                rows[key] = first | {
                    "at": by_level,
                    "aliases": bounds,
                    "reason": rates[key]["reason"],
                }
        levels = few_levels(_common_levels(rows.values()), 2 if with_prices else 3)
        cells = {"bias, " * with_prices + f"m = {m}": _bias_at(m) for m in levels}
        if not with_prices:
            shown = (r for r in rows.values() if any(_bias_at(m)(r) != "0" for m in levels))
            return list(shown), cells
        biases = {
            key[:-1]: {name: row[name] for name in ("at", "bias_rate", "rate_half_width")}
            | {"estimator": row["estimator"]}
            for key, row in rows.items()
        }
        return [r | biases.get(self._case(r), {}) for r in records_of("prices")], cells

    def _descriptions(self, prices: list[Record]) -> list[str]:
        """The conventions of each label, told by its first entry."""
        described = defaultdict[str, dict[str, None]](dict)
        for record in prices:
            if record["contract"]:
                described[record.get("label") or record["payoff"]][record["contract"]] = None
        lines = [
            f"{label}{', first row' * (len(texts) > 1)}: {next(iter(texts))}."
            for label, texts in described.items()
        ]
        more = len(lines) - MOST_DESCRIBED
        if self.limit is None or more <= 1:
            return lines
        return [*lines[:MOST_DESCRIBED], f"--json and --tables describe the other {more:,} too."]


def _common_levels(rows: Iterable[Record]) -> list[int]:
    """The levels with a bias in some series of every store, if there are such levels."""
    by_store = defaultdict[str | None, set[int]](set)
    for row in rows:
        levels = without_reference(sorted(row["at"]))
        by_store[row.get("store")] |= {m for m in levels if row["at"][m]["bias"]}
    sets = list(by_store.values()) or [set()]
    return sorted(set.intersection(*sets) or set.union(*sets))


def _bias_at(m: int) -> Cell:
    def cell(row: Record) -> str:
        record = row.get("at", {}).get(m)
        return text.brief(record["bias"], record["half_width"]) if record else ""

    return cell


def _glossary(records: list[Record], as_sentence: bool) -> list[str]:
    biased = (record for record in records if "at" in record or not as_sentence)
    used = {name for r in biased for name in (r["estimator"], *r.get("aliases", ()))}
    phrases = [f"{name}: {phrase}" for name, phrase in ESTIMATORS.items() if name in used]
    lead = "Biases are those of " if as_sentence else ""
    return [lead + "; ".join(phrases) + "."] if phrases else []
