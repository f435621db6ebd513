"""The pilots, the final run and its top-ups.

The sizes are settled on pilots, and the final randomizations are new. Stopping as soon as an
interval happens to look narrow would make it cover too rarely. So a final run is only ever added
to, and only if it misses.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable

import xarray as xr

from vgdist.analysis.sizes import UNATTENDED_SECONDS
from vgdist.errors import InputError, RunError
from vgdist.execution.tolerance.goal import Goal
from vgdist.execution.tolerance.measuring import needs_of
from vgdist.execution.tolerance.needs import BlindNeed, Need, RateNeed
from vgdist.execution.tolerance.policy import Measured, Policy, variance_rates
from vgdist.execution.tolerance.record import Choice
from vgdist.execution.tolerance.sizes import Sizes, resized
from vgdist.execution.tolerance.start import least_sizes
from vgdist.report.text import listed
from vgdist.study import Study

PILOT_REPLICATES_FROM = 2**39  # Pilots number their replicates from here, where no study does.
# A need is out of reach once it has been blind in this many runs, or again in one of this many
# path-steps for each cell. The second is a few seconds of the kernels' time.
MOST_BLIND_RUNS, MOST_BLIND_STEPS = 7, 2e8
# So is a rate, or a blind need, that has not narrowed by this factor in this many times the work.
STALLED_GAIN, STALLED_WORK = 0.8, 30
MOST_PILOTS, MOST_TOP_UPS = 24, 16  # Each grows by a good factor, so these are never the limit.
REFUSAL_OPTIMISM = 0.4  # A job is refused only if it is too long with this much faster a variance.
# A small pilot, any pilot and the final run may take these shares of the CPU time that is left.
SMALL_SHARE, PILOTS_SHARE, BUDGET_MARGIN = 0.03, 0.25, 0.85
SLOW_DRIFT = "its slopes drift too slowly for more work to narrow it"

Compute = Callable[[Study], xr.Dataset]


class Search:
    """Takes one study to its goal.

    Parameters
    ----------
    pilot
        It runs a study in memory.
    threads
        It says how many are at work.
    """

    def __init__(
        self, study: Study, goal: Goal, pilot: Compute, threads: Callable[[], int]
    ) -> None:
        key = goal.level_key(study)
        if key == "n":
            raise InputError("a tolerance chooses n, so n cannot be the level too. Remove one.")
        self.study, self.goal, self.choice = study, goal, Choice.begun(goal, study)
        self.policy = Policy(study, least_sizes(study, goal), can_deepen=key == "m")
        self._pilot, self._threads = pilot, threads
        self._seconds_per_step = 0.0
        self._blind_runs = Counter[str]()
        self._last_gains: dict[str, tuple[float, float]] = {}  # These are work and half-width.
        self._is_out_of_time = False

    def choose(self, *, may_refuse: bool = True) -> None:
        """Run pilots until the last is near enough to the sizes that it asks for."""
        sizes, run = self.policy.first_pilot, None
        while True:
            run = self._run_pilot(sizes, run)
            self._abandon_the_hopeless(run)
            wanted = self._wanted_sizes(run)
            final = self._within_the_budget(run, wanted)
            absurd = self._absurd_seconds(run)
            if absurd and may_refuse:
                raise InputError(
                    f"this tolerance would take at least {absurd / 3600:.2g} CPU-hours. Raise it, "
                    "or set max-cpu-seconds to the time that you want to spend."
                )
            following = self.policy.next_pilot(run, self._open(run), wanted)
            # An early forecast is far too high, so a budget does not steer pilots that are small.
            if following is None or self.seconds(following) > SMALL_SHARE * self._seconds_left:
                following = self.policy.next_pilot(run, self._open(run), final)
            if following is None or absurd or not self._may_pilot(following):
                self.choice.finals.append(final)
                return
            sizes = following

    def review(self, dataset: xr.Dataset) -> None:
        """After a run of the final sizes: enlarge them if that helps, or else close the choice."""
        run = self._measured(dataset, self.choice.finals[-1], None)
        self._abandon_the_hopeless(run)
        if more := self._top_up(run):
            self.choice.finals.append(more)
            return
        self.choice.converged = all(need.is_met for need in run.needs)
        self.choice.warnings = self._misses(run)

    @property
    def final_study(self) -> Study:
        return resized(self.study, self.choice.finals[-1])

    def seconds(self, sizes: Sizes) -> float:
        """The CPU time that these sizes should take, by the last run's pace."""
        return self._seconds_per_step * self.policy.work.of(sizes)

    @property
    def _seconds_left(self) -> float:
        """Of the budget. Counting the work, and not timing it, includes an earlier call's."""
        spent = self.choice.pilot_steps + self.policy.work.of_growing(self.choice.finals)
        return (self.goal.max_cpu_seconds or math.inf) - self._seconds_per_step * spent

    def _may_pilot(self, sizes: Sizes) -> bool:
        pilots = self.choice.pilots
        is_affordable = self.seconds(sizes) <= PILOTS_SHARE * self._seconds_left
        return is_affordable and sizes != pilots[-1] and len(pilots) < MOST_PILOTS

    def _run_pilot(self, sizes: Sizes, earlier: Measured | None) -> Measured:
        first = PILOT_REPLICATES_FROM + self.study.first_replicate % PILOT_REPLICATES_FROM
        try:
            dataset = self._pilot(resized(self.study, sizes, first_replicate=first))
        except RunError as error:
            raise RunError(f"in a pilot, which stores nothing: {error}") from None
        run = self._measured(dataset, sizes, earlier)
        self.choice.pilots.append(sizes)
        self.choice.pilot_steps += self.policy.work.of(sizes)
        return run

    def _measured(self, dataset: xr.Dataset, sizes: Sizes, earlier: Measured | None) -> Measured:
        policy = self.policy
        needs = needs_of(dataset, self.goal, policy.depths(sizes))
        by_replicate = dataset["seconds"].sum("m")
        # The median leaves out the replicates that also compiled kernels or built tables.
        seconds = float(by_replicate.median("replicate").sum()) * sizes.replicates
        self._seconds_per_step = seconds / policy.work.of(sizes)
        return Measured(
            sizes, needs, seconds, variance_rates(earlier, sizes, needs) if earlier else {}
        )

    def _open(self, run: Measured) -> list[Need]:
        return [need for need in run.needs if need.name not in self.choice.abandoned]

    def _abandon_the_hopeless(self, run: Measured) -> None:
        work = self.policy.work.of(run.sizes)
        for need in self._open(run):
            if isinstance(need, BlindNeed):
                if self._has_stalled(need, work) or self._stays_blind(need, work):
                    self.choice.abandoned[need.name] = need.reason
            elif isinstance(need, RateNeed) and not need.is_met and self._has_stalled(need, work):
                self.choice.abandoned[need.name] = SLOW_DRIFT

    def _has_stalled(self, need: Need, work: float) -> bool:
        if math.isnan(need.half_width):
            return False
        then, half_width = self._last_gains.setdefault(need.name, (work, need.half_width))
        if need.half_width < STALLED_GAIN * half_width:
            self._last_gains[need.name] = work, need.half_width
            return False
        return work > STALLED_WORK * then

    def _stays_blind(self, need: BlindNeed, work: float) -> bool:
        self._blind_runs[need.name] += 1
        is_long = work > MOST_BLIND_STEPS * self.policy.work.cell_count
        most = 2 if is_long else MOST_BLIND_RUNS
        return self._blind_runs[need.name] >= most or not need.share

    def _wanted_sizes(self, run: Measured) -> Sizes:
        if needs := self._open(run):
            return self.policy.cheapest(run, needs)
        # What is out of reach is shown at the pilot's own sizes, where it was found to be so.
        start = self.policy.start
        return start._replace(n=max(run.sizes.n, start.n), levels=run.sizes.levels)

    def _within_the_budget(self, run: Measured, sizes: Sizes) -> Sizes:
        allowed = BUDGET_MARGIN * self._seconds_left
        if self.seconds(sizes) <= allowed:
            return sizes
        return self.policy.affordable(run, self._open(run), allowed / self._seconds_per_step)

    def _absurd_seconds(self, run: Measured) -> float:
        """The least CPU time, if that is more than anyone would spend unasked, and otherwise 0."""
        needs = self._open(run)
        if self.goal.max_cpu_seconds is not None or not needs:
            return 0.0
        seconds = self.seconds(self.policy.cheapest(run, needs, REFUSAL_OPTIMISM))
        return seconds if seconds > UNATTENDED_SECONDS * max(self._threads(), 1) else 0.0

    def _top_up(self, run: Measured) -> Sizes | None:
        needs = self._open(run)
        if all(need.is_met for need in needs) or len(self.choice.finals) > MOST_TOP_UPS:
            return None
        more = self.policy.top_up(run, [need for need in needs if not need.is_met])
        if more is None:
            return None
        added = self._seconds_per_step * self.policy.work.added(run.sizes, more)
        allowed = (
            self._seconds_left
            if self.goal.max_cpu_seconds
            else max(UNATTENDED_SECONDS, 4 * run.seconds)
        )
        self._is_out_of_time = added > allowed
        return None if self._is_out_of_time else more

    def _misses(self, run: Measured) -> list[str]:
        """A warning for each cause."""
        by_reason = defaultdict(list)
        for need in run.needs:
            if not need.is_met:
                by_reason[self.choice.abandoned.get(need.name)].append(need)
        return [self._miss(run, needs, reason) for reason, needs in by_reason.items()]

    def _miss(self, run: Measured, needs: list[Need], abandoned_for: str | None) -> str:
        names = listed([need.name for need in needs], 3, "; ")
        if abandoned_for is not None:
            return f"{names} cannot reach the tolerance: {abandoned_for}."
        stopped = f"before the tolerance was met, for {names}. The interval is what was reached."
        if not self._is_out_of_time:
            return f"the error stopped falling {stopped}"
        seconds = self.seconds(self.policy.cheapest(run, needs))
        cost = f"Meeting it would take about {float(f'{seconds:.2g}'):,.10g} CPU-seconds."
        return f"the time ran out {stopped} {cost}"
