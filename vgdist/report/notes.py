"""What a reader must be told beside the numbers, and where the numbers came from."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import xarray as xr

from vgdist.report import subject
from vgdist.report.text import coordinates

APPROXIMATIONS = {
    "dirbs": "Its bias in m is not the truncation bias alone, and its low and high prove nothing.",
    "poisson": "It has a bias in epsilon that no level removes and no interval here covers.",
}
DISAGREEMENT = 2  # half-widths


def warnings(summary: xr.Dataset) -> list[str]:
    """Each warning once, with the places to which it applies."""
    places = defaultdict(list)
    for place, text in _by_price(summary):
        places[text].append(place)
    found = [f"{_listed(where)}: {text}" for text, where in places.items()]
    study = subject.study_of(summary)
    if any(payoff.kind != "integrand" for payoff in study.payoffs.values()):
        found += [
            f"The sampler {name} is approximate. {APPROXIMATIONS.get(name, '')}".strip()
            for name in summary["sampler"].values
            if study.sampler_entry(name).approximate
        ]
    done, total = progress(summary)
    if done < total:
        found.append(f"Only {done:,} of {total:,} results are in; `vgdist run` finishes the study.")
    return found


def _listed(places: list[str]) -> str:
    more = f" and {len(places) - 3:,} more" if len(places) > 3 else ""
    return "; ".join(places[:3]) + more


def _by_price(summary: xr.Dataset) -> Iterator[tuple[str, str]]:
    study, swept = subject.study_of(summary), swept_dims(summary)
    warning, labels = summary["headline_warning"].values, summary["payoff"].values.tolist()
    allowed = DISAGREEMENT * summary["headline_half_width"] + summary["exact_error"]
    far = (abs(summary["headline_price"] - summary["exact"]) > allowed).values
    for index, at in subject.cells(summary).items():
        model = subject.model_at(study, at)
        cell = coordinates({name: at[name] for name in swept})
        for i, label in enumerate(labels):
            contract = study.entries[label].contract
            texts = contract.cautions(model) if contract and model else []
            texts += [str(warning[index][i])]
            texts += ["the exact price lies far outside the interval."] if far[index][i] else []
            yield from ((f"{label} ({cell})" if cell else label, text) for text in texts if text)


def skipped_references(summary: xr.Dataset) -> list[str]:
    count = int((summary["exact_status"] == "skipped").sum())
    text = (
        f"To save time, exact references were skipped for {count:,} of the prices. Their biases "
        "are measured from the simulated price. Raise --exact-limit to compute more."
    )
    return [text] if count else []


def swept_dims(summary: xr.Dataset) -> list[str]:
    return [name for name in subject.cell_dims(summary) if summary.sizes[name] > 1]


def progress(summary: xr.Dataset) -> tuple[int, int]:
    """Finished and wanted (cell, level, replicate) units."""
    done = summary["replicates"].max(("payoff", "estimator")).sum()
    wanted = len(subject.cells(summary)) * summary.sizes["m"] * summary.attrs["replicates"]
    return int(done), wanted


def provenance(summary: xr.Dataset) -> dict[str, Any]:
    attrs = summary.attrs
    done, total = progress(summary)
    return {
        "done": done,
        "total": total,
        "cpu_seconds": float(summary["cpu_seconds"].sum()),
        **{key: attrs.get(key) for key in ("format_version", "platform", "created", "updated")},
        "versions": json.loads(attrs.get("versions", "{}")),
        "study": json.loads(attrs["study"]),
    }
