"""Tasks of a chosen duration, cut from the remaining calls by their measured cost."""

import json
import math
from collections import deque
from collections.abc import Iterable, Iterator

from vgdist.execution.task import CostKey, Task, cost_key
from vgdist.study import Study
from vgdist.study.tasks import Span

# Long enough to hide Dask's overhead, short enough that a kill loses little.
TASK_SECONDS = 0.4
# Tasks grow on a large cluster, so that the driver sees no more than this many.
TASKS_PER_SECOND = 40
# The same two bounds for the shorter tasks at the end of a run.
SHORTEST_TASK_SECONDS = 0.05
MOST_TASKS_PER_SECOND = 120
MOST_VALUES_PER_TASK = 2**20
MOST_SPANS_PER_TASK = 1024


class Batcher:
    def __init__(self, study: Study, spans: Iterator[Span], calls: int) -> None:
        self._study = json.dumps(study.to_dict())
        self._values_per_level = len(study.payoffs) * len(study.axes["estimator"])
        self._spans, self._calls_left = spans, calls
        self._front: deque[Span] = deque()
        self._costs: dict[CostKey, float] = {}
        self._latest: CostKey | None = None

    @property
    def is_empty(self) -> bool:
        return not self._calls_left

    def learn(self, costs: dict[CostKey, float]) -> None:
        """The latest cost replaces the last, which may have included compilation."""
        self._costs |= costs
        self._latest = next(reversed(costs), self._latest)

    def give_back(self, spans: list[Span]) -> None:
        self._front.extendleft(reversed(spans))
        self._calls_left += sum(span.calls for span in spans)

    def take(self, threads: int) -> Task:
        target = max(TASK_SECONDS, threads / TASKS_PER_SECOND)
        shortest = max(SHORTEST_TASK_SECONDS, threads / MOST_TASKS_PER_SECOND)
        taken: list[Span] = []
        room, share = 1.0, self._calls_left / (2 * threads)
        while self._calls_left and room > 0 and len(taken) < MOST_SPANS_PER_TASK:
            span = self._front.popleft() if self._front else next(self._spans)
            cost = self._seconds_per_call(span)
            # Tasks shrink toward the end, so that all workers finish together.
            seconds = min(target, max(share * cost, shortest))
            values = self._values_per_level * max(map(len, span.groups))
            weight = min(1.0, max(cost / seconds, values / MOST_VALUES_PER_TASK))
            head, tail = span.split(max(int(room / weight), 0 if taken else 1))
            if head.calls:
                taken.append(head)
                self._calls_left -= head.calls
                room -= head.calls * weight
            if tail.calls:
                self._front.appendleft(tail)
                break
        return self.task(taken, 3 * target)

    def task(self, spans: Iterable[Span], seconds: float = math.inf) -> Task:
        return Task(self._study, tuple(spans), seconds)

    def _seconds_per_call(self, span: Span) -> float:
        keys = [cost_key(span, levels) for levels in span.groups]
        return sum(self._costs.get(key) or self._guess(key) for key in keys) / len(keys)

    def _guess(self, key: CostKey) -> float:
        """Scale the latest measurement, erring on the high side."""
        if self._latest is None:
            return math.inf
        *_, n, levels = self._latest
        return self._costs[self._latest] * max(1, key[2] / n) * max(1, key[3][-1] / levels[-1])
