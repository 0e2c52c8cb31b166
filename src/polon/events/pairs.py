"""The events that have passed the cuts so far, and the photon pair of each."""

from collections.abc import Callable
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from polon.events.files.baskets import Lists
from polon.events.files.ntuple import Chunk


class Photons:
    """One photon of each event. ``photons.x`` is the branch ``photon_x``, with momenta in GeV."""

    def __init__(self, chunk: Chunk, rows: NDArray[Any], slots: NDArray[Any]) -> None:
        self._chunk, self._rows, self._slots = chunk, rows, slots

    def __getattr__(self, field: str) -> NDArray[Any]:
        if field.startswith("_"):
            raise AttributeError(field)
        values, release = self._stored(field), self._chunk.release
        return values / release.units_per_gev if field in release.momentum_fields else values

    def _stored(self, field: str) -> NDArray[Any]:
        return self._chunk.photons(field).at(self._rows, self._slots)

    def _where(self, mask: NDArray[Any]) -> "Photons":
        kept = np.flatnonzero(mask)
        return Photons(self._chunk, self._rows.take(kept), self._slots.take(kept))


class Events:
    """What a cut is given: a batch of the events that passed the cuts before it.

    ``lead`` and ``sub`` are the two photons of the pair, in order of pT, or as stored if
    ``stored_order`` was asked for. Each has the photon branches as NumPy arrays:
    ``events.lead.pt`` (GeV), ``.eta``, ``.isTightID`` and so on.
    ``mass``, ``pt`` and ``ptt`` are those of the pair, in GeV. ``events["jet_pt"]`` is any branch
    as the file stores it, in the file's units: a NumPy array, or an awkward array of lists.
    """

    def __init__(
        self,
        chunk: Chunk,
        rows: NDArray[Any],
        slots: NDArray[Any] | None = None,
        stored_order: bool = False,
    ) -> None:
        # slots[:, i] are the places of the pair in the lists of event rows[i], in either order.
        self._chunk, self._rows, self._slots = chunk, rows, slots
        self._stored_order = stored_order
        # In Python 3.11 a cached_property has one lock, at which all threads would queue.
        self._mass: NDArray[np.float64] | None = None
        self._by_pt: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, branch: str) -> Any:
        array = self._chunk.array(branch)[self._rows]
        return ak.to_numpy(array) if array.ndim == 1 and not array.fields else array

    @property
    def lead(self) -> Photons:
        """The photon of higher pT, or in stored order the first."""
        return Photons(self._chunk, self._rows, self._ordered_slots[0])

    @property
    def sub(self) -> Photons:
        """The photon of lower pT, or in stored order the second."""
        return Photons(self._chunk, self._rows, self._ordered_slots[1])

    @property
    def mass(self) -> NDArray[np.float64]:
        """m² = 2 pT₁ pT₂ (cosh Δη − cos Δφ), in half angles so that nothing cancels."""
        if self._mass is None:
            pt, eta, phi = (self._both._stored(name).astype(float) for name in ("pt", "eta", "phi"))
            opening = np.sinh((eta[0] - eta[1]) / 2) ** 2 + np.sin((phi[0] - phi[1]) / 2) ** 2
            self._mass = 2 * np.sqrt(pt[0] * pt[1] * opening) / self._chunk.release.units_per_gev
        self._mass.flags.writeable = False  # a cut must not be able to change what is histogrammed
        return self._mass

    @property
    def pt(self) -> NDArray[np.float64]:
        """The pair's transverse momentum: the length of p₁ + p₂ in the transverse plane."""
        return abs(self._transverse_momenta.sum(axis=0))

    @property
    def ptt(self) -> NDArray[np.float64]:
        """pTt, the part of the pair's pT across its thrust axis, which is along p₁ − p₂.

        It is 2 abs(p₁ × p₂) / abs(p₁ − p₂) in the transverse plane (ATLAS, arXiv:1207.7214), and
        zero if the two momenta are equal.
        """
        first, second = self._transverse_momenta
        cross, axis = abs((first.conj() * second).imag), abs(first - second)
        return np.divide(2 * cross, axis, out=np.zeros(len(self)), where=axis != 0)

    @property
    def _transverse_momenta(self) -> NDArray[np.complex128]:
        """px + i py of the two photons, in GeV."""
        pt, phi = (self._both._stored(name).astype(float) for name in ("pt", "phi"))
        return pt * np.exp(1j * phi) / self._chunk.release.units_per_gev

    @property
    def _both(self) -> Photons:
        """The pair as arrays of two rows, in either order: most cuts need not sort it."""
        assert self._slots is not None
        return Photons(self._chunk, self._rows, self._slots)

    @property
    def _ordered_slots(self) -> NDArray[Any]:
        if self._stored_order:
            return self._both._slots
        if self._by_pt is None:
            pt, slots = self._both._stored("pt"), self._both._slots
            self._by_pt = np.where(pt[1] > pt[0], slots[::-1], slots)
        return self._by_pt

    def _numbers(self, branch: str) -> NDArray[Any]:
        return self._chunk.numbers(branch).take(self._rows)

    def _where(self, mask: NDArray[Any]) -> "Events":
        kept = np.flatnonzero(mask)
        slots = None if self._slots is None else self._slots.take(kept, axis=1)
        events = Events(self._chunk, self._rows.take(kept), slots, self._stored_order)
        if self._mass is not None:
            events._mass = self._mass.take(kept)
        return events

    def _paired(self) -> "Events":
        """The events that have a pair. Unless a cut chose it, it is the first two in the order."""
        if self._slots is not None:
            return self
        pt = self._chunk.photons("pt")
        rows = self._rows[pt.counts.take(self._rows) >= 2]
        if self._stored_order:
            return Events(self._chunk, rows, _first_two(len(rows)), stored_order=True)
        return Events(self._chunk, rows, two_hardest(pt, rows))

    def _rows_where_order_may_matter(self) -> NDArray[Any]:
        """The events with a third photon, or with the softer of two stored first."""
        pt = self._chunk.photons("pt")
        rows = self._rows[pt.counts.take(self._rows) >= 2]
        return rows[(pt.counts.take(rows) > 2) | ~(pt.at(rows, 0) >= pt.at(rows, 1))]

    def _with_exactly_two(self, *tests: Callable[[Photons], NDArray[Any]]) -> "Events":
        """The events in which exactly two photons pass all tests, paired on those two."""
        counts = self._chunk.photons("pt").counts.take(self._rows)
        pairs = self._where(counts == 2)._paired()
        for test in tests:
            passes = test(pairs._both)
            pairs = pairs._where(np.logical_and(*passes))

        # The few events with more photons take the slower way, photon by photon.
        rows, counts = self._rows[counts > 2], counts[counts > 2]
        slots = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        photons = Photons(self._chunk, np.repeat(rows, counts), slots)
        for test in tests:
            photons = photons._where(test(photons))
        photons = photons._where(np.bincount(photons._rows).take(photons._rows) == 2)
        return Events(
            self._chunk,
            np.concatenate([pairs._rows, photons._rows[::2]]),
            np.hstack([pairs._both._slots, photons._slots.reshape(-1, 2).T]),
        )


def two_hardest(pt: Lists, rows: NDArray[Any]) -> NDArray[Any]:
    """The places of the two highest values in each of these lists, which must have two or more.

    The two stay in stored order, and a tie keeps the one stored first.
    """
    slots = _first_two(len(rows))
    # Each further particle replaces the softer of the two if it is harder.
    slot, crowded = 2, np.flatnonzero(pt.counts.take(rows) > 2)
    while len(crowded):
        here, (first, second) = rows.take(crowded), slots.take(crowded, axis=1)
        a, b, new = (np.fmax(pt.at(here, k), -np.inf) for k in (first, second, slot))
        replaces = new > np.minimum(a, b)
        slots[0, crowded] = np.where(replaces & (b > a), second, first)
        slots[1, crowded] = np.where(replaces, slot, second)
        slot += 1
        crowded = crowded[pt.counts.take(here) > slot]
    return slots


def _first_two(events: int) -> NDArray[Any]:
    slots = np.zeros((2, events), np.int32)
    slots[1] = 1
    return slots
