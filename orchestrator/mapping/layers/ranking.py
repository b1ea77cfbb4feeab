"""The strongest transmitters at each point of a floor, in one pass over its layers."""

from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.layers.hearing import around
from orchestrator.mapping.layers.hot_spots import HotSpots, of_unmapped
from orchestrator.mapping.layers.model import UNHEARD_DB, UNHEARD_STD_DB, LayerModel, Signal
from orchestrator.mapping.layers.strongest_reading import Contenders
from orchestrator.mapping.maps.layers import NOBODY

CONTENDERS = 4
CHUNK_POINTS = 50_000
# What a transmitter loses for each e-fold of being heard less often, and gains by leading the closest scans.
MISSED_DB, LISTED_DB, LEADING_DB = 5.0, 20.0, 20.0
_UNSUPPORTED_DB = 1000.0


@dataclass(frozen=True)
class Ranking:
    """The strongest signal and the best server's ``lead``, in dB; who serves; how many cover.

    ``uplift`` is how far a scan's strongest reading is expected above ``value``.
    """

    value: Floats
    std: Floats
    uplift: Floats
    supported: Mask
    best: Indices
    second: Indices
    lead: Floats
    covered: Indices


def rank(model: LayerModel, floor: int, xy_m: Floats, threshold_db: float = np.inf) -> Ranking:
    """Memory does not grow with the layers: only the first few at each point are kept."""
    starts = range(0, len(xy_m), CHUNK_POINTS)
    parts = [vars(_rank(model, floor, xy_m[start : start + CHUNK_POINTS], threshold_db)) for start in starts]
    return Ranking(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _rank(model: LayerModel, floor: int, xy_m: Floats, threshold_db: float) -> Ranking:
    scans, nearby = model.scans, around(model.scans, floor, xy_m)
    who, covered = np.full((len(xy_m), CONTENDERS), NOBODY), np.zeros(len(xy_m), np.intp)
    kept, (strongest, last_score) = np.zeros((5, *who.shape)), np.full((2, len(xy_m)), -np.inf)
    kept[0], kept[1] = -np.inf, scans.weakest_db - UNHEARD_DB
    # Where scans are farther apart than transmitters, who led the nearest ones says more than any level.
    trust_in_leaders_db = LEADING_DB * scans.sparsity[floor] ** 2
    transmitters = np.flatnonzero(scans.mapped[:, floor]).tolist()
    for transmitter in transmitters:
        signal = model.signal(transmitter, floor, xy_m, nearby, everywhere=False)
        covered += signal.supported & (signal.value >= threshold_db)
        strongest = np.maximum(strongest, np.where(signal.supported, signal.value, -np.inf))
        score = signal.value + MISSED_DB * np.log(np.clip(signal.heard, 1e-4, 0.5))
        score += trust_in_leaders_db * nearby.leading(transmitter)
        score += LISTED_DB * model.persistence**2 * np.log(nearby.listed(transmitter) + 0.05)
        # A layer that is only extrapolated here never outranks one that was heard.
        score -= _UNSUPPORTED_DB * ~signal.supported
        rows = np.flatnonzero((score > last_score) & (signal.supported | signal.unknown))
        last = kept[0, rows].argmin(axis=1)
        who[rows, last] = transmitter
        kept[:, rows, last] = [
            a[rows] for a in (score, signal.value, signal.level, signal.heard, signal.unknown)
        ]
        last_score[rows] = kept[0, rows].min(axis=1)
    order = np.argsort(-kept[0], axis=1, kind="stable")
    who, (_, value, level, heard, unknown) = (
        np.take_along_axis(who, order, 1),
        np.take_along_axis(kept, order[None], 2),
    )
    strongest = np.maximum(strongest, value[:, 0])

    # An extrapolated layer is no rival of the best server, and a serving one has none.
    rival = (who != NOBODY) & (unknown == 0) & (scans.listing != "serving")
    rival[:, 0] = who[:, 0] != NOBODY
    std = np.full(who.shape, UNHEARD_STD_DB)
    for transmitter in np.unique(who[rival]).tolist():
        at = np.nonzero(rival & (who == transmitter))
        signal = Signal(
            value[at], level[at], heard[at], unknown[at] == 0, unknown[at] > 0, nearby.untested[at[0]]
        )
        std[at] = model.std(transmitter, floor, xy_m[at[0]], signal)
    contenders = Contenders(value, std, heard * rival)
    uplift, spread = contenders.about(strongest)
    if nearby.untested.any():
        # Past the scans the layers err together, and ignorance adds doubt but must promise no coverage.
        uplift -= nearby.untested * np.maximum(uplift, 0.0)
        spread = np.maximum(spread, contenders.with_unheard(nearby).about(strongest)[1])
    spots = HotSpots.joined([of_unmapped(scans), *map(model.hot_spots_of, transmitters)])
    spread = np.hypot(spread, spots.std(scans, floor, xy_m, strongest, model.core_m))
    lead = np.maximum(value[:, 0] - value[:, 1], 0.0)
    # Scans that heard only layers with too few readings did not hear nothing.
    unmapped = (who[:, 0] == NOBODY) & (nearby.strongest_db() > scans.weakest_db + UNHEARD_DB)
    supported = (unknown[:, 0] == 0) & ~unmapped
    return Ranking(strongest, spread, uplift, supported, who[:, 0], who[:, 1], lead, covered)
