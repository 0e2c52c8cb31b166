"""From a finished fit and a choice of functions to their comparison."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polon._progress import progress_bar
from polon.hunt.diagnostics.background import figures, is_poor
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.functions.envelope import Fitter
from polon.hunt.functions.f_test import FTest, without_fluctuations
from polon.hunt.functions.families import Ladder
from polon.hunt.infer import goodness
from polon.hunt.infer.calculator import Calculator
from polon.hunt.inputs.data import Data
from polon.hunt.model.components import Component
from polon.hunt.model.function import Function
from polon.hunt.results import ComparisonResult, FitResult, FunctionFit, TriedFunction
from polon.hunt.steps.hypothesis import Hypothesis
from polon.hunt.steps.measure import TwoStages

# An error of this many times the process's leaves a thousandth of the information on the yield.
_IMITATED = 30.0


@dataclass(frozen=True)
class Compared:
    """Each function replaces the process in ``stages``, and the rest of the model stays."""

    data: Data
    stages: TwoStages
    signal: Component
    ladders: Sequence[Ladder]
    calculator: Calculator
    limit: bool

    @cached_property
    def _tests(self) -> list[list[FTest]]:
        """For each ladder, its F-test in each category."""
        fit = without_fluctuations(self.stages.findings, self.stages.sidebands.fit)
        numbers = range(len(self.data.spectra))
        return [[FTest.of(ladder, fit, number) for number in numbers] for ladder in self.ladders]

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(without_fluctuations(self.stages.findings, self.stages.fit), self.signal)

    def result(self, process: FitResult, sqrt_s: float) -> ComparisonResult:
        listed, chosen = dict[str, list[Function]](), {}
        for ladder, tests in zip(self.ladders, self._tests, strict=True):
            listed |= _listed(tests)
            if len(ladder.recipes) > 1:
                chosen[ladder.name] = _name([each.chosen.function for each in tests])
        fits, show = {}, self.calculator.toys.progress
        with progress_bar(len(listed) + 1, "Functions", show=show, unit="fit") as bar:
            for name, functions in listed.items():
                fits[name] = self._fitted([[each] for each in functions])
                bar.update()
            envelope = self._fitted([_offered(tests) for tests in zip(*self._tests, strict=True)])
            bar.update()
        tried = tuple(self._tried())
        return ComparisonResult(
            **_diagnosed(process, envelope, fits).fields,
            process=process,
            envelope=envelope,
            fits=fits,
            chosen=chosen,
            f_tests=tried,
            sqrt_s=sqrt_s if any(each.name.startswith("dijet") for each in self.ladders) else None,
        )

    def _tried(self) -> list[TriedFunction]:
        return [
            TriedFunction(
                category=category,
                name=trial.function.name,
                n_parameters=len(trial.function.parameters),
                converged=trial.fit.converged,
                deviance=-2 * trial.fit.value,
                p=trial.p,
                goodness_of_fit=trial.goodness,
                chosen=trial is test.chosen,
                in_envelope=trial in test.in_envelope,
            )
            for category, tests in zip(
                self.data.spectra, zip(*self._tests, strict=True), strict=True
            )
            for test in tests
            for trial in test.trials
        ]

    def _fitted(self, offered: Sequence[Sequence[Function]]) -> FunctionFit:
        envelope = self._fitter.envelope(offered)
        best, names = envelope.best, list(self.data.spectra)
        is_emptied = bool(Hypothesis.fitted(best.best, self.signal, envelope.scales).is_emptied[0])
        limit = envelope.limit(self.calculator, is_emptied=is_emptied) if self.limit else None
        judged = goodness.combined([goodness.goodness_in(best.best, i) for i in range(len(names))])
        problem = None
        if is_poor(judged):
            problem = f"does not describe the data ({figures(judged)})"
        elif not envelope.converged:
            problem = "did not converge"
        elif limit and limit.observed is None:
            problem = "gave no limit, as the search for it did not converge"
        elif is_emptied or best.n_signal <= best.floor:
            problem = "has its yield at the lowest that is possible, so only its limit holds"
        elif (envelope.n_signal.upper or np.inf) > _IMITATED * envelope.error:
            problem = "can imitate the signal, so it does not measure the yield"
        return FunctionFit(
            valid=problem is None,
            problem=problem,
            n_signal=envelope.n_signal,
            local_z=envelope.z,
            limit=limit,
            goodness_of_fit=judged,
            functions={name: each.name for name, each in zip(names, best.choice, strict=True)},
            n_parameters=sum(len(each.parameters) for each in best.choice),
            backgrounds={
                name: best.best.background(number) * self.data.counts[number].scale
                for number, name in enumerate(names)
            },
        )


def _name(functions: Sequence[Function]) -> str:
    names = [each.name for each in functions]
    return names[0] if len(set(names)) == 1 else "+".join(names)


def _listed(tests: Sequence[FTest]) -> dict[str, list[Function]]:
    """Of one ladder, the orders that are in every category's envelope, and the F-test's choice."""
    rows = [
        trials
        for trials in zip(*(each.trials for each in tests), strict=False)
        if all(trial in test.in_envelope for trial, test in zip(trials, tests, strict=True))
    ]
    rows.append(tuple(each.chosen for each in tests))
    choices = [[each.function for each in row] for row in rows]
    return {_name(each): each for each in choices}


def _offered(tests: Sequence[FTest]) -> list[Function]:
    """One category's functions in the envelope, each of them once."""
    found = {each.function.name: each.function for test in tests for each in test.in_envelope}
    return list(found.values())


def _diagnosed(
    process: FitResult, envelope: FunctionFit, fits: dict[str, FunctionFit]
) -> Diagnostics:
    found = Diagnostics(list(process.diagnostics))
    if not envelope.valid:
        found.fail("envelope_failed", f"The envelope of the functions {envelope.problem}.")
    if failed := [name for name, each in fits.items() if not each.valid]:
        found.note(
            "function_failed",
            f"Do not quote the numbers of {', '.join(failed)}. Each one's problem says why.",
        )
    return found
