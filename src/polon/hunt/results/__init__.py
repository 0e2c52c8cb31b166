"""The frozen results of the verbs. Pickles of release 0.1.0 look for their classes here."""

from polon.hunt.results.background import BackgroundResult, Sensitivity
from polon.hunt.results.binned import BinnedModel, BinScores, Category, Prediction
from polon.hunt.results.comparison import ComparisonResult, FunctionFit, TriedFunction
from polon.hunt.results.diagnosed import Diagnostic
from polon.hunt.results.fit import CategoryFit, FitResult, LikelihoodProfile, ParameterProfile
from polon.hunt.results.numbers import (
    BackgroundModel,
    ErrorBudget,
    Estimate,
    Excess,
    FittedPeak,
    GoodnessOfFit,
    Interval,
    KernelCandidate,
    Limit,
    Pull,
    Structure,
)
from polon.hunt.results.scan import ExpectedPoint, ScanPeak, ScanPoint, ScanResult
from polon.hunt.results.validation import Bias, Check, Injection, SpuriousSignal, ValidationResult

__all__ = [
    "BackgroundModel",
    "BackgroundResult",
    "Bias",
    "BinScores",
    "BinnedModel",
    "Category",
    "CategoryFit",
    "Check",
    "ComparisonResult",
    "Diagnostic",
    "ErrorBudget",
    "Estimate",
    "Excess",
    "ExpectedPoint",
    "FitResult",
    "FittedPeak",
    "FunctionFit",
    "GoodnessOfFit",
    "Injection",
    "Interval",
    "KernelCandidate",
    "LikelihoodProfile",
    "Limit",
    "ParameterProfile",
    "Prediction",
    "Pull",
    "ScanPeak",
    "ScanPoint",
    "ScanResult",
    "Sensitivity",
    "SpuriousSignal",
    "Structure",
    "TriedFunction",
    "ValidationResult",
]
