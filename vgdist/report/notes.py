"""What a reader must be told beside the numbers, and where the numbers came from."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from vgdist.analysis.biases import DISAGREEMENT
from vgdist.analysis.rarity import DEGENERATE
from vgdist.analysis.rounding import RUINED
from vgdist.report.records import rare_differences
from vgdist.report.selection import ranks
from vgdist.report.subject import subject_of, worded
from vgdist.report.text import coordinates, listed

APPROXIMATIONS = {
    "dirbs": "Its bias in m is not the truncation bias alone, and its low and high prove nothing.",
    "poisson": "It has a bias in epsilon that no level removes and no interval here covers.",
}
MOST_PLACES = 3
ESTIMATORS = {
    "discrete": "the m sampled dates alone",
    "trapezoid": "straight lines between them",
    "linear": "straight lines in log S",
    "low": "a lower bound on every path",
    "high": "an upper bound on every path",
    "low-step": "a cruder lower bound",
    "high-step": "a cruder upper bound",
    "average": "the mean of low and high",
    "midpath": "the path midway between the bounds",
    "geometric": "the geometric mean of the bounding paths",
}


def warnings(summaries: Mapping[str, xr.Dataset]) -> list[str]:
    """Each warning once, with the places to which it applies."""
    places, general = defaultdict(list), []
    for store, summary in summaries.items():
        lead = f"{store}: " if store else ""
        for place, text in _by_price(summary):
            places[text].append(lead + place)
        general += [lead + text for text in _general(summary)]
    return [f"{listed(at, MOST_PLACES, '; ')}: {text}" for text, at in places.items()] + general


def _general(summary: xr.Dataset) -> Iterator[str]:
    subject = subject_of(summary)
    if subject.study is None:
        return
    for name in summary["sampler"].values.tolist():
        if subject.has_options and subject.study.sampler_entry(name).approximate:
            yield f"The sampler {name} is approximate. {APPROXIMATIONS.get(name, '')}".strip()
    done, total = progress(summary)
    if done < total:
        yield f"Only {done:,} of {total:,} results are in; `vgdist run` finishes the study."


def _by_price(summary: xr.Dataset) -> Iterator[tuple[str, str]]:
    subject, levels = subject_of(summary), summary["m"].values
    reason = summary["headline_reason"].values
    warning, swept = summary["headline_warning"].values, subject.varying_dims(summary)
    rounding = 1e-9 * abs(summary["exact"])
    allowed = DISAGREEMENT * summary["headline_half_width"] + summary["exact_error"] + rounding
    judged = summary["headline_bias"] != "unassessed"
    far = (judged & (abs(summary["headline_price"] - summary["exact"]) > allowed)).values
    rare = (rare_differences(summary) & (ranks(summary) == 1)).any("estimator").values
    ruined = summary["ruined"].any("estimator").values
    for cell, at in subject.cells(summary).items():
        model, where = subject.model_at(at), coordinates({name: at[name] for name in swept})
        for i, name in enumerate(summary["payoff"].values.tolist()):
            index, payoff = (*cell, i), subject.payoffs[name]
            place = f"{name} ({where})" if where else name
            texts = payoff.contract.cautions(model) if payoff.contract and model else []
            texts.append(str(warning[index]))
            if str(reason[index]).startswith(DEGENERATE):
                texts.append(f"{DEGENERATE}. If the store is of format 1, run into a new one.")
            if far[index]:
                texts.append(
                    worded("the exact price lies far outside the interval.", payoff.is_option)
                )
            if ruined[index].any():
                texts.append(
                    f"levels from m = {levels[ruined[index]][0]} on are left out: {RUINED}."
                )
            yield from ((place, text) for text in texts if text)
            if rare[index].any():
                steps = listed([str(m) for m in levels[rare[index]]], MOST_PLACES)
                yield (
                    f"{place} at m = {steps}",
                    "the difference from the level before rests on a few rare replicates, so its "
                    "variance and the bias there are rough. More points in a replicate help.",
                )


def skipped_references(summaries: Mapping[str, xr.Dataset]) -> list[str]:
    count = sum(int((summary["exact_status"] == "skipped").sum()) for summary in summaries.values())
    text = (
        f"To save time, exact references were skipped for {count:,} of the prices. Their biases "
        "are measured from the deepest level. Raise --exact-limit to compute more."
    )
    return [text] if count else []


def progress(summary: xr.Dataset) -> tuple[int, int]:
    """Finished and wanted results."""
    if "results_asked" in summary.attrs:
        return int(summary.attrs["results_done"]), int(summary.attrs["results_asked"])
    done = summary["replicates"].max(("payoff", "estimator")).sum()
    cells = len(subject_of(summary).cells(summary))
    return int(done), cells * summary.sizes["m"] * summary.attrs["replicates"]


def provenance(summary: xr.Dataset) -> dict[str, Any]:
    attrs = summary.attrs
    done, total = progress(summary)
    return {
        "done": done,
        "total": total,
        "cpu_seconds": float(np.nansum(summary["cpu_seconds"])),
        **{key: attrs.get(key) for key in ("format_version", "platform", "created", "updated")},
        "versions": json.loads(attrs.get("versions", "{}")),
        "study": json.loads(attrs.get("study", "null")),
    }
