"""The methods with which results give their likelihood to other tools."""

from typing import Any

from polon._result import hs3_document, pyhf_workspace


class Exportable:
    """A result that tests one signal: a fit, or a fit of the background with a sensitivity."""

    def to_pyhf(self, *, poi: str | None = None, name: str | None = None) -> dict[str, Any]:
        """A pyhf workspace, with systematics and other peaks, that gives this Z and this limit.

        A free mass or width is held as fitted, so pyhf's limit is for that shape alone. A result of
        ``fit_background`` gives Asimov data without a signal in place of the counts.

        Args:
            poi: What the parameter of interest ``mu``, which is not negative, stands for:
                "cross_section", "signal_strength" or "events". By default the signal has
                ``mu * abs(n_signal.value)`` events, or ``mu`` if no yield was fitted. Only a cross
                section or a signal strength means the same in two results, as a combination needs.
            name: A prefix for the channels, to tell them from those of another result.
        """
        return pyhf_workspace(self, poi=poi, name=name)

    def to_hs3(self, *, poi: str | None = None, name: str | None = None) -> dict[str, Any]:
        """The same model as an HS3 document, which ROOT reads once it is saved as JSON.

        The arguments are those of ``to_pyhf``.
        """
        return hs3_document(self, poi=poi, name=name)


class ExportableAtMass:
    """A scan, which keeps its fitted model in ``_model`` for as long as it is in memory."""

    def to_pyhf(
        self,
        mass: float | None = None,
        *,
        width: float | None = None,
        poi: str | None = None,
        name: str | None = None,
    ) -> dict[str, Any]:
        """A pyhf workspace of the test at one mass. A saved or pickled scan cannot give it.

        Args:
            mass: Any mass that the scan can test. A blinded one gets Asimov data without a signal.
            width: Which of the scan's ``widths``, if it has several.

        The other arguments are those of ``FitResult.to_pyhf``.
        """
        return pyhf_workspace(self, mass=mass, width=width, poi=poi, name=name)

    def to_hs3(
        self,
        mass: float | None = None,
        *,
        width: float | None = None,
        poi: str | None = None,
        name: str | None = None,
    ) -> dict[str, Any]:
        """The same model as an HS3 document. The arguments are those of ``to_pyhf``."""
        return hs3_document(self, mass=mass, width=width, poi=poi, name=name)

    def __getstate__(self) -> dict[str, Any]:
        # The model holds the user's functions, which may not pickle.
        return vars(self) | {"_model": None}
