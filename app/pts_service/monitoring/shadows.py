"""Has the challenger decide the recorded rows again, from what was known when they were asked."""

import json
from typing import Any

import orjson

from pts_engine.errors import ArtifactError, InputError, SolverError
from pts_engine.hosting.deciding import Holdings, Hosted, Options
from pts_service.errors import NotFoundError
from pts_service.jobs.intake import Intake
from pts_service.refreshing import Refresher
from pts_service.registry.decisions import Batch, DecisionLog
from pts_service.serving import ModelCache


class Shadows:
    def __init__(
        self, cache: ModelCache, refresher: Refresher, intake: Intake, log: DecisionLog
    ) -> None:
        self._cache, self._refresher, self._intake, self._log = cache, refresher, intake, log

    def catch_up(self, name: str | None = None) -> None:
        """For what one model has recorded so far, or for all. Two who do so at once only repeat
        each other."""
        newest = self._log.newest(name) if name else None
        while waiting := self._log.unchallenged(name, newest):
            batch, contents = waiting
            try:
                shadows, fault = (
                    self._decide(batch, {i: orjson.loads(c) for i, c in contents.items()}),
                    None,
                )
            except (InputError, SolverError, NotFoundError, ArtifactError) as error:
                said = str(error).encode(errors="backslashreplace").decode().replace("\0", "")
                shadows, fault = (
                    {},
                    f"Version {batch.challenger} could not decide as the challenger. {said}",
                )
            self._log.challenge(batch, shadows, fault)

    def _decide(self, batch: Batch, recorded: dict[int, dict[str, Any]]) -> dict[int, str]:
        served = self._cache.get(batch.model, batch.challenger or 0)
        model, _, warning = self._refresher.as_of(served, batch.revision)
        if warning:
            raise InputError(warning)
        if any(
            each["answer"]["decision"].keys() != {*model.decisions} for each in recorded.values()
        ):
            raise InputError("It makes other decisions than the recorded ones.")
        wanted = {each.name for each in model.covariates}
        rows = [
            {n: c for n, c in each["inputs"].items() if n in wanted} for each in recorded.values()
        ]
        hosted, history = Hosted(model), None
        if batch.history and model.series:
            history = self._intake.kept_history(batch.history, hosted.history_reader)
        holdings = Holdings(*json.loads(batch.holdings)) if batch.holdings else None
        answers = hosted.prescribe_unseen(
            rows, history, Options(batch.parameters, holdings=holdings)
        )
        return {
            id: orjson.dumps({"version": served.version, "decision": answer.decision}).decode()
            for id, answer in zip(recorded, answers, strict=True)
            if answer
        }
