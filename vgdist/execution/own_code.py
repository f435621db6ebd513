"""What a run does about the user's code before a store gains anything: trials, then a recheck."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from vgdist.errors import InputError, RunError, warn
from vgdist.execution.executors import Executor, ThreadExecutor, WorkerDied
from vgdist.execution.task import attempt, study_from
from vgdist.plugins.code import new_token
from vgdist.study import Study
from vgdist.study.tables import code_tables, codes_of, tables_of

if TYPE_CHECKING:
    from vgdist.simulation.trial import TrialResult
    from vgdist.store.growth.admission import Admission
    from vgdist.store.writer import Writer


@contextmanager
def loaded_afresh(study: Study) -> Iterator[Study]:
    """The study with new tokens, so that no process uses what an earlier run loaded of its code."""
    if not study.has_own_code:
        yield study
        return
    from vgdist.plugins import objects

    table, codes, token_of_files = tables_of(study), codes_of(study), new_token()
    for place, record in code_tables(table).items():
        is_object = codes[place].pickle is not None
        token = objects.token_for_run(codes[place]) if is_object else token_of_files
        record["origin"]["token"] = token
    fresh = Study.from_record(table)
    try:
        yield fresh
    finally:
        for code in codes_of(fresh).values():
            objects.note_own_changes(code)


class CodeChecks:
    """The checks on one study's code. Making this tries its classes, and may refuse them."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._unrepeatable_samplers: set[str] = set()
        self._tried: tuple[set[str], dict[str, str]] | None = None
        if study.has_own_code:
            from vgdist.simulation.trial import try_classes

            found = try_classes(study)
            self._unrepeatable_samplers = found.unrepeatable
            for message in dict.fromkeys(found.warnings):
                warn(message)

    def check_objects_can_travel(self, executor: Executor, is_stored: bool) -> None:
        """An object that has no pickle can run in this process, and nowhere else."""
        for code in codes_of(self._study).values():
            if code.pickle is not None:
                from vgdist.plugins.pickling import check_can_travel

                try:
                    check_can_travel(code.name, code.pickle)
                except InputError as error:
                    if not isinstance(executor, ThreadExecutor):
                        raise
                    if is_stored:
                        warn(str(error))

    def try_functions(self, executor: Executor) -> tuple[set[str], dict[str, str]]:
        """Returns the labels of the payoffs that are unrepeatable, and why any others failed.

        They are tried only once.
        """
        if self._tried is None:
            self._tried = self._try_each_function(executor)
        return self._tried

    def _try_each_function(self, executor: Executor) -> tuple[set[str], dict[str, str]]:
        text, unrepeatable, failures = json.dumps(tables_of(self._study)), set(), {}
        labels = [label for label, payoff in self._study.payoffs.items() if payoff.function]
        futures = {label: executor.submit(_try_function, text, label) for label in labels}
        for label, future in futures.items():
            try:
                found = future.result()
            except WorkerDied as death:
                found = f"[payoffs.{label}]: {death}"
            if isinstance(found, str):
                failures[label] = found
            else:
                unrepeatable |= found.unrepeatable
                for message in found.warnings:
                    warn(message)
        return unrepeatable, failures

    def before_growing(self, executor: Executor, writer: "Writer", admission: "Admission") -> None:
        """Raise if the store should be left as it is."""
        if not self._study.has_own_code:
            return
        from vgdist.execution.recheck import Recheck
        from vgdist.store.growth.admission import unused_code

        unrepeatable, failures = self.try_functions(executor)
        if not writer.stored.any():
            return  # There is nothing to spoil, and the run itself records each failure.
        used = codes_of(writer.manifest.study).keys() - unused_code(writer.manifest, writer.stored)
        for label, reason in failures.items():
            if ("payoffs", label) not in used:
                raise RunError(
                    f"{reason.rstrip('.')}. This was a trial, and {writer.location.name} is as it "
                    "was. Mend the code, and repeat the command."
                )
        Recheck(writer, admission, executor, unrepeatable, self._unrepeatable_samplers).run()


def _try_function(study: str, label: str) -> "TrialResult | str":
    """This runs on a worker, and returns the reason if the function fails."""
    from vgdist.simulation.trial import try_function

    return attempt(lambda: try_function(study_from(study), label))
