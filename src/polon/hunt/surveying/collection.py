"""The spectra of a survey, which are read one at a time, and what is known of their overlap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

from polon._errors import InputError
from polon.hunt.surveying.outcomes import Job
from polon.spectra.members import Member, Place, many_spectra
from polon.spectra.request import Request


@dataclass(frozen=True)
class Collection:
    """``titles`` holds the label and the unit that the user gave to the axis."""

    members: Sequence[Member]
    titles: dict[str, Any]
    is_axis_chosen: bool
    has_cuts: bool

    @classmethod
    def of(
        cls, spectra: Any, request: Request, axis: Any, cuts: Any, label: Any, unit: Any
    ) -> "Collection":
        titles = {key: text for key, text in (("label", label), ("unit", unit)) if text is not None}
        if not all(isinstance(text, str) for text in titles.values()):
            raise InputError("The axis's label and unit must be text.")
        members = many_spectra(spectra, request, axis=axis, cuts=cuts)
        return cls(members, titles, axis is not None, cuts is not None)

    def jobs(self) -> Iterator[Job]:
        for member in self.members:
            try:
                spectrum = member.read()
            except InputError as error:
                yield Job(member.name, str(error))
            else:
                yield Job(
                    member.name, replace(spectrum, **self.titles) if self.titles else spectrum
                )

    @cached_property
    def set_sizes(self) -> list[int]:
        """The members come in sets of nested samples, the loosest first. Without cuts, of one."""
        sets = groupby(self.members, lambda each: (each.origin, self.places(each)))
        return [len(list(own)) for _, own in sets]

    def places(self, member: Member) -> dict[str, Place]:
        """Where a member lies on each further axis but that of the cuts, which is the last."""
        return dict(list(member.at.items())[: -1 if self.has_cuts else None])

    @property
    def overlap(self) -> str:
        """Bins of a numeric axis share no events. Nothing says that of labels, or of histograms."""
        if len({(each.origin, *_labels(each)) for each in self.members}) > 1:
            return "unknown"
        return "simulated" if max(self.set_sizes) > 1 else "none"


def _labels(member: Member) -> list[str]:
    return [place for place in member.at.values() if isinstance(place, str)]
