"""Computing what one store lacks of one study, on workers that are already open."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from importlib import import_module

import xarray as xr

from vgdist.execution.backlog import Backlog
from vgdist.execution.driver import Driver, Progress
from vgdist.execution.executors import Executor, ThreadExecutor
from vgdist.execution.own_code import CodeChecks
from vgdist.store.backends.location import Location, StoreName
from vgdist.store.dataset import as_dataset
from vgdist.store.growth.extension import open_for_run
from vgdist.store.writer import Writer
from vgdist.study import Study


@dataclass(frozen=True)
class Filler:
    """What every run of one call to `run` shares. Without `checks`, the code is not tried first."""

    executor: Executor
    checks: CodeChecks | None = None
    progress: Callable[[Progress], None] | None = None
    accept_changed_code: bool = False

    def fill(self, study: Study, store: StoreName | Location | None) -> xr.Dataset:
        with self.opened(study, store) as writer:
            return self.fill_opened(study, writer)

    def opened(
        self, study: Study, store: StoreName | Location | None
    ) -> AbstractContextManager[Writer]:
        """The store, locked and with room for the study."""
        checks = self.checks
        check_code = partial(checks.before_growing, self.executor) if checks else lambda *_: None
        return open_for_run(
            study, store, accept_changed_code=self.accept_changed_code, check_code=check_code
        )

    def fill_opened(self, study: Study, writer: Writer) -> xr.Dataset:
        backlog = Backlog(study, writer)
        if backlog.done < backlog.total:
            if isinstance(self.executor, ThreadExecutor):  # Threads must not all import it at once.
                import_module("vgdist.simulation.simulate")
            Driver(backlog, self.executor, self.progress or (lambda _: None)).run()
        return as_dataset(writer.reader(), study)
