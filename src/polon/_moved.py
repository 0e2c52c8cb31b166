"""Pickles that outlive the layout of the private modules.

A pickle names the module of each class in it. Those of release 0.1.0 name private modules, some of
which have gone. New ones name only this module and the bare name of the class, so ``_new``,
``_call`` and every name in ``HOMES`` must keep working.

To add a class that can end up in a user's pickle:
    Decorate it with ``@stable_pickle``, above ``@dataclass``, and put its name in ``HOMES``.
To move one:
    Change its row in ``HOMES``. If its module of 0.1.0 is gone, add that to ``GONE``. If that
    module is still there, or is now a package, end it with ``__getattr__ = find_class``.
To rename one:
    Keep both names in ``HOMES``, and ``Old = New`` in the module.
To change its fields:
    An old pickle restores the old attributes without calling ``__init__``. A new field needs a
    plain default, or a ``__setstate__`` that fills it in.
"""

import copyreg
import sys
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

HOMES = {
    "events.result": [
        "CutflowRow",
        "InputFile",
        "KnownCount",
        "KnownYield",
        "SelectionResult",
        "SkippedFile",
    ],
    "events.selections": ["Selection"],
    "gp.distributions.predictive": ["NegativeBinomialLogNormal", "PoissonLogNormal"],
    "gp.factor": ["Factor"],
    "gp.kernels.base": ["LogInput", "Product", "Sum"],
    "gp.kernels.linear": ["Linear"],
    "gp.kernels.periodic": ["Periodic"],
    "gp.kernels.stationary": ["RBF", "Matern32", "Matern52"],
    "gp.laplace": ["Posterior"],
    "gp.likelihood": ["Poisson", "Terms"],
    "gp.negative_binomial": ["NegativeBinomial", "Repeats"],
    "gp.process": ["Observations", "Process"],
    "gp.regression.diagnosis": ["Diagnosis"],
    "gp.regression.model": ["PoLoN", "_Fit"],
    "gp.regression.rows": ["_CollapsedPoisson"],
    "gp.regression.size": ["Approximation"],
    "hunt.model.declared": ["Peak", "Systematic"],
    "hunt.results.background": ["BackgroundResult", "Sensitivity"],
    "hunt.results.binned": ["BinnedModel", "BinScores", "Category", "Prediction"],
    "hunt.results.comparison": ["ComparisonResult", "FunctionFit", "TriedFunction"],
    "hunt.results.diagnosed": ["Diagnostic"],
    "hunt.results.fit": ["CategoryFit", "FitResult", "LikelihoodProfile", "ParameterProfile"],
    "hunt.results.numbers": [
        "BackgroundModel",
        "ErrorBudget",
        "Estimate",
        "Excess",
        "FittedPeak",
        "GoodnessOfFit",
        "KernelCandidate",
        "Limit",
        "Pull",
        "Structure",
    ],
    "hunt.results.scan": ["ExpectedPoint", "ScanPeak", "ScanPoint", "ScanResult"],
    "hunt.results.survey": ["SurveyedSpectrum", "SurveyPeak", "SurveyResult", "Binning"],
    "hunt.results.validation": [
        "Bias",
        "Check",
        "Injection",
        "SpuriousCurve",
        "SpuriousSignal",
        "ValidationResult",
    ],
    "hunt.results.variations": ["SignalVariation", "Variations"],
    "hunt.shapes.settings": ["Prior"],
    "hunt.shapes.custom": ["CustomShape"],
    "hunt.shapes.fitted": ["FittedShape", "Interpolated", "ShapeFit"],
    "hunt.shapes.gaussian": ["DoubleGaussian", "Gaussian", "GaussianAtCentres"],
    "hunt.shapes.resonances": ["BreitWigner", "Voigt"],
    "hunt.shapes.tails": ["CrystalBall", "ExponentialTails"],
    "hunt.shapes.template": ["Template"],
    "spectra.spectrum": ["Spectrum"],
}
"""Today's module of each class that pickles hold."""

GONE = [
    "gp.diagnosis",
    "gp.kernel",
    "gp.linear",
    "gp.model",
    "gp.periodic",
    "gp.predictive",
    "gp.rows",
    "gp.size",
    "gp.stationary",
    "hunt.scan_results",
    "hunt.settings",
    "hunt.template",
    "hunt.validation_results",
]
"""The modules that pickles of 0.1.0 name, and that no longer exist."""

_HOME_OF = {name: f"polon.{module}" for module, names in HOMES.items() for name in names}


def find_class(name: str) -> Any:
    """The class of this name, wherever it lives today."""
    if name not in _HOME_OF:
        raise AttributeError(f"This version of polon has no class {name!r} to unpickle.")
    return getattr(import_module(_HOME_OF[name]), name)


def stand_in_for_gone_modules() -> None:
    """Let ``pickle.load`` import each module of ``GONE``. Nothing is loaded until it does."""
    for path in GONE:
        module = sys.modules[f"polon.{path}"] = ModuleType(f"polon.{path}")
        vars(module)["__getattr__"] = find_class


def stable_pickle(cls: Class) -> Class:
    """Make instances pickle under the bare name of their class.

    Setting ``__module__`` would do that too, but hides the class from doctest, ``inspect`` and
    ``typing.get_type_hints``.
    """
    if _HOME_OF.get(cls.__name__) != cls.__module__:
        raise TypeError(f"Put {cls.__name__} under {cls.__module__} in polon._moved.HOMES.")
    cls.__reduce_ex__ = _reduce  # type: ignore[method-assign, assignment]
    return cls


def _reduce(self: object, protocol: int) -> Any:
    cls = type(self)
    # Below protocol 2 the class would be hidden among other arguments.
    recipe: Any = object.__reduce_ex__(self, max(protocol, 2))
    make, arguments, *state = recipe
    # A user's subclass inherits this method, and keeps its own path.
    if _HOME_OF.get(cls.__name__) == cls.__module__:
        if make is cls:
            return _call, (cls.__name__, *arguments), *state
        if make is copyreg.__newobj__:  # type: ignore[attr-defined]
            return _new, (cls.__name__, *arguments[1:]), *state
    return recipe


def _new(name: str, *arguments: Any) -> Any:
    cls = find_class(name)
    return cls.__new__(cls, *arguments)


def _call(name: str, *arguments: Any) -> Any:
    return find_class(name)(*arguments)
