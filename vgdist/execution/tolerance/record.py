"""What a store keeps of each tolerance that it was run to, in its attribute `tolerance`."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from vgdist.execution.tolerance.goal import Goal
from vgdist.execution.tolerance.sizes import Sizes
from vgdist.store.attributes import recorded_choices
from vgdist.study import Study
from vgdist.study.study import PRESENTATION_KEYS
from vgdist.study.tables import stored_tables


@dataclass
class Choice:
    """What was asked of one study, and what was chosen.

    Attributes
    ----------
    request
        A digest of the goal and of the study as it was given. A later run with the same one goes
        straight to `finals`.
    pilots, finals
        The sizes of each run, in order. The last final one is the answer.
    abandoned
        By its name, why each headline or rate was found to be out of reach.
    converged
        Whether every tolerance was met; None until the last run has finished.
    """

    goal: Goal
    request: str
    pilots: list[Sizes] = field(default_factory=list)
    finals: list[Sizes] = field(default_factory=list)
    pilot_steps: float = 0.0
    abandoned: dict[str, str] = field(default_factory=dict)
    converged: bool | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def begun(cls, goal: Goal, study: Study) -> "Choice":
        table = {
            key: value
            for key, value in stored_tables(study).items()
            if key not in PRESENTATION_KEYS
        }
        text = json.dumps([asdict(goal), study.level, study.step, table], sort_keys=True)
        return cls(goal, hashlib.sha256(text.encode()).hexdigest()[:16])

    def as_dict(self) -> dict[str, Any]:
        return {
            **{key: value for key, value in asdict(self.goal).items() if value or "toler" in key},
            **_as_dict(self.finals[-1]),
            "converged": self.converged,
            "warnings": self.warnings,
            "pilots": [_as_dict(sizes) for sizes in self.pilots],
            "pilot_steps": round(self.pilot_steps),
            "finals": [_as_dict(sizes) for sizes in self.finals],
            "abandoned": self.abandoned,
            "request": self.request,
        }

    def added_to(self, attributes: Mapping[str, Any]) -> str:
        """The attribute, with this choice last."""
        others = [one for one in recorded_choices(attributes) if one.get("request") != self.request]
        return json.dumps([*others, self.as_dict()])

    def resume_from(self, attributes: Mapping[str, Any]) -> None:
        """Take over what a store recorded for this very request, unless that is malformed."""
        for one in recorded_choices(attributes):
            if one.get("request") == self.request:
                try:
                    pilots, finals = (
                        [_sizes(own) for own in one[key]] for key in ("pilots", "finals")
                    )
                    steps, abandoned = float(one["pilot_steps"]), dict(one["abandoned"])
                except (KeyError, TypeError, ValueError):
                    return
                self.pilots, self.finals = pilots, finals
                self.pilot_steps, self.abandoned = steps, abandoned


def _as_dict(sizes: Sizes) -> dict[str, Any]:
    return {"n": sizes.n, "m": list(sizes.levels), "replicates": sizes.replicates}


def _sizes(table: Mapping[str, Any]) -> Sizes:
    return Sizes(int(table["n"]), tuple(map(int, table["m"])), int(table["replicates"]))
