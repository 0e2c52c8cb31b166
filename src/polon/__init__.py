"""Bump hunts in binned spectra, with a Poisson log-normal process as the background.

Names are loaded on first use, which keeps ``import polon`` and the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from polon._errors import DownloadError, InputError, MissingExtraError, NotFittedError, PolonError
from polon._moved import stand_in_for_gone_modules as _stand_in_for_gone_modules
from polon._version import __version__

if TYPE_CHECKING:
    from polon import datasets, plot
    from polon.diphotons.higgs import higgs
    from polon.events.pairs import Events
    from polon.events.pipeline import select
    from polon.events.remote.downloads import fetch
    from polon.events.result import SelectionResult
    from polon.events.selections import Selection
    from polon.events.simulation import simulate
    from polon.exports.datacard import write_datacard
    from polon.exports.hepdata import write_hepdata
    from polon.gp.distributions.predictive import NegativeBinomialLogNormal, PoissonLogNormal
    from polon.gp.kernels.base import Kernel, LogInput
    from polon.gp.kernels.linear import Linear
    from polon.gp.kernels.periodic import Periodic
    from polon.gp.kernels.stationary import RBF, Matern32, Matern52
    from polon.gp.regression.model import PoLoN
    from polon.hunt.compare import compare
    from polon.hunt.fit import fit, fit_peaks
    from polon.hunt.fit_background import fit_background
    from polon.hunt.model.declared import Peak, Systematic
    from polon.hunt.model.variation_axis import template_with_systematics
    from polon.hunt.results import (
        BackgroundResult,
        FitResult,
        ScanResult,
        Structure,
        ValidationResult,
    )
    from polon.hunt.results.comparison import ComparisonResult
    from polon.hunt.results.survey import SurveyResult
    from polon.hunt.scan import scan
    from polon.hunt.shapes import (
        BreitWigner,
        CrystalBall,
        CustomShape,
        DoubleGaussian,
        ExponentialTails,
        FittedShape,
        Gaussian,
        Shape,
        Template,
        Voigt,
        fit_shape,
    )
    from polon.hunt.shapes.settings import Prior
    from polon.hunt.survey import survey
    from polon.hunt.validate import validate
    from polon.report.directory import write_report
    from polon.report.documents import load

__all__ = [
    "RBF",
    "BackgroundResult",
    "BreitWigner",
    "ComparisonResult",
    "CrystalBall",
    "CustomShape",
    "DoubleGaussian",
    "DownloadError",
    "Events",
    "ExponentialTails",
    "FitResult",
    "FittedShape",
    "Gaussian",
    "InputError",
    "Kernel",
    "Linear",
    "LogInput",
    "Matern32",
    "Matern52",
    "MissingExtraError",
    "NegativeBinomialLogNormal",
    "NotFittedError",
    "Peak",
    "Periodic",
    "PoLoN",
    "PoissonLogNormal",
    "PolonError",
    "Prior",
    "ScanResult",
    "Selection",
    "SelectionResult",
    "Shape",
    "Structure",
    "SurveyResult",
    "Systematic",
    "Template",
    "ValidationResult",
    "Voigt",
    "__version__",
    "compare",
    "datasets",
    "fetch",
    "fit",
    "fit_background",
    "fit_peaks",
    "fit_shape",
    "higgs",
    "load",
    "plot",
    "scan",
    "select",
    "simulate",
    "survey",
    "template_with_systematics",
    "validate",
    "write_datacard",
    "write_hepdata",
    "write_report",
]

_SUBMODULES = ("datasets", "plot")
_NAMES_BY_MODULE = {
    "diphotons.higgs": ["higgs"],
    "events.pairs": ["Events"],
    "events.pipeline": ["select"],
    "events.remote.downloads": ["fetch"],
    "events.result": ["SelectionResult"],
    "events.selections": ["Selection"],
    "events.simulation": ["simulate"],
    "gp.distributions.predictive": ["NegativeBinomialLogNormal", "PoissonLogNormal"],
    "gp.kernels.base": ["Kernel", "LogInput"],
    "gp.kernels.linear": ["Linear"],
    "gp.kernels.periodic": ["Periodic"],
    "gp.kernels.stationary": ["RBF", "Matern32", "Matern52"],
    "gp.regression.model": ["PoLoN"],
    "hunt.fit_background": ["fit_background"],
    "hunt.fit": ["fit", "fit_peaks"],
    "hunt.results": [
        "BackgroundResult",
        "FitResult",
        "ScanResult",
        "Structure",
        "ValidationResult",
    ],
    "hunt.scan": ["scan"],
    "hunt.shapes.settings": ["Prior"],
    "hunt.shapes": [
        "BreitWigner",
        "CrystalBall",
        "CustomShape",
        "DoubleGaussian",
        "ExponentialTails",
        "FittedShape",
        "Gaussian",
        "Shape",
        "Template",
        "Voigt",
        "fit_shape",
    ],
    "hunt.validate": ["validate"],
    "hunt.compare": ["compare"],
    "hunt.results.comparison": ["ComparisonResult"],
    "hunt.survey": ["survey"],
    "hunt.results.survey": ["SurveyResult"],
    "exports.datacard": ["write_datacard"],
    "hunt.model.declared": ["Peak", "Systematic"],
    "hunt.model.variation_axis": ["template_with_systematics"],
    "report.directory": ["write_report"],
    "report.documents": ["load"],
    "exports.hepdata": ["write_hepdata"],
}

_stand_in_for_gone_modules()


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"polon.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"polon.{module}"), name)
            return value
    raise AttributeError(f"module 'polon' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
