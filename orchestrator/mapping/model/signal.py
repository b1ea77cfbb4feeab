"""The terms of a radio signal, what is believed of their parameters, and the columns that they need.

Levels are in dB from the mean of the transmitter's readings, and lengths in units of the survey's side.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.scale import DB_PER_NEPER, USUAL_STD_DB
from orchestrator.mapping.data.scans import Scans
from orchestrator.mapping.locating.position import DRAWS
from orchestrator.mapping.locating.sources import Sources
from orchestrator.mapping.model.kernel import Kernel, Parameter
from orchestrator.mapping.model.radios import Radios
from orchestrator.mapping.model.terms import Coefficient, Decay, Inputs

STOREY_M = 3.5
_AROUND = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


@dataclass(frozen=True)
class PriorLevels:
    """A prior at some points, in decibels if it has them. ``std`` is its doubt about its own field.

    ``beyond_m`` is how far a point lies past the prior's end. Its level is then the nearest that is known.
    At a point where it was measured, ``fading`` is what that reading adds to the smooth ``values``.
    """

    values: Floats
    std: Floats
    beyond_m: Floats
    fading: Floats


class PriorMap(Protocol):
    """A map from elsewhere, in the plane of the readings."""

    def at(self, xy_m: Floats) -> PriorLevels: ...


def signal_kernel(variance: float, *, path_loss: bool, floors: bool, prior: bool) -> Kernel:
    """``variance`` is about that of the readings around their path loss, in dB²."""
    gains, ranges = {}, {"xy": "broad_range"}
    parameters = {
        # Next to nothing is assumed about a transmitter's overall level.
        "level": Parameter(30.0),
        "shadowing": Parameter(0.4 * variance, 2.0),
        "shadowing_range": Parameter(0.05, 1.2),
        "broad": Parameter(0.4 * variance, 2.0),
        "broad_range": Parameter(0.3, 1.2),
        "smoothness": Parameter(0.05, 1.5, most=10.0),
        "fading": Parameter(0.1 * variance, 2.0),
        "stretch": Parameter(0.0, 0.3, signed=True),
        "shear": Parameter(0.0, 0.3, signed=True),
    }
    terms: list[Coefficient | Decay] = [Coefficient("one", spread="level")]
    if path_loss:
        terms += [
            Coefficient("path", "slope", "slope_spread"),
            Coefficient("position", spread="position"),
            Coefficient("weakness", "flattening"),
        ]
        # Shadows run away from a source, and readings near a noise floor vary less.
        ranges |= {"bearing": "bearing_range", "distance": "distance_range"}
        gains["strength"] = "growth"
        parameters |= {
            "slope": Parameter(0.9, 0.25, signed=True),
            "slope_spread": Parameter(0.2, 0.4),
            # The draws have seen the readings, so a fit would find them too wide.
            "position": Parameter(1.2),
            "bearing_range": Parameter(0.7, 1.2),
            "distance_range": Parameter(1.5, 1.2),
            "flattening": Parameter(0.0, 0.3, signed=True),
            "growth": Parameter(0.0, 0.4, signed=True),
        }
    if floors:
        terms += [
            Coefficient("storeys", "floor_loss", "floor_loss_spread"),
            Decay("floor_level", same="floor"),
        ]
        parameters |= {
            "floor_loss": Parameter(-8.0, 8.0, signed=True),
            "floor_loss_spread": Parameter(3.0, 0.7),
            "floor_level": Parameter(16.0, 1.5),
            "shadowing_floors": Parameter(1.0, 1.5),
            "broad_floors": Parameter(1.5, 1.5),
        }
    if prior:
        gains["covered"] = "prior_gain"
        terms += [
            Coefficient("prior", "prior_slope", "prior_slope_spread"),
            Coefficient("prior_details", spread="prior_details"),
            Coefficient("prior_fading", spread="prior_fading"),
            Coefficient("covered", spread="level"),
            Coefficient("covered_path", spread="slope_with_prior"),
            Coefficient("covered_position", spread="position_with_prior"),
            # The prior may be right in one part and stale in another.
            Decay("prior_locally", {"xy": "prior_range"}, weight="prior"),
            Decay("prior_doubt", {"xy": "shadowing_range"}, weight="prior_std"),
        ]
        parameters |= {
            "prior_slope": Parameter(0.5, 1.0, signed=True),
            "prior_slope_spread": Parameter(0.3, 0.7),
            "prior_details": Parameter(0.1, 1.5),
            "prior_fading": Parameter(0.7, 1.0),
            "prior_gain": Parameter(-0.5, 1.5, signed=True),
            "slope_with_prior": Parameter(0.5, 0.3),
            "position_with_prior": Parameter(0.5, 1.5),
            "prior_locally": Parameter(0.01, 2.0),
            "prior_range": Parameter(0.3, 0.7),
            "prior_doubt": Parameter(0.1, 1.5),
        }
    stretch = "stretch", "shear"
    short, broad = ({"floor": f"{name}_floors"} if floors else {} for name in ("shadowing", "broad"))
    decays = [
        Decay("shadowing", {"xy": "shadowing_range"}, short, gains=gains, stretch=stretch),
        Decay("broad", ranges, broad, smoothness="smoothness", gains=gains, stretch=stretch),
    ]
    return Kernel.of([*decays, *terms], Decay("fading", gains=gains), parameters)


@dataclass(frozen=True)
class Signal:
    """Makes the columns of one transmitter. Its ``sources`` are by the floor that they stand on."""

    scans: Scans
    transmitter: int
    sources: dict[int, Sources] | None
    prior: PriorMap | None = None
    radios: Radios | None = None

    @property
    def is_listed(self) -> bool:
        """Whether its position is known."""
        return self.radios is not None and self.radios.is_listed

    @cached_property
    def mean_db(self) -> float:
        """The level that counts as 0."""
        return float(self.scans.levels[self.scans.entries(self.transmitter)].mean())

    def inputs(self, xy_m: Floats, floor: Indices) -> Inputs:
        xy = self.scans.plane(xy_m)
        points = Inputs(xy=xy, one=np.ones(len(xy)), floor=floor.astype(float), storeys=np.zeros(len(xy)))
        if self.sources is not None:
            points |= self._path_loss(xy, floor)
            points["path"] -= self._centre[0]
            points["storeys"] -= self._centre[1]
            # Beyond the range of the readings, nothing says that the path loss goes on bending.
            above_usual = np.clip(points["path"], *self._centre[2]) + round(
                self.mean_db - self.scans.mean_db, 6
            )
            points["strength"] = np.tanh(above_usual / USUAL_STD_DB)
            points["weakness"] = np.logaddexp(-above_usual / DB_PER_NEPER, 0.0) * DB_PER_NEPER
        if self.prior is not None:
            points |= self._prior(xy_m, points)
        return points

    def _path_loss(self, xy: Floats, floor: Indices) -> dict[str, Floats]:
        """The mean over the plausible sources, and their departures from it, which are the doubt about it."""
        columns = {name: np.zeros(len(xy)) for name in ("path", "storeys")}
        columns |= {
            name: np.zeros((len(xy), n)) for name, n in (("position", DRAWS), ("bearing", 2), ("distance", 1))
        }
        homes = np.array(sorted(self.sources or ()), np.intp)
        nearest = homes[np.abs(floor[:, None] - homes).argmin(axis=1)] if len(homes) else floor
        for home, sources in (self.sources or {}).items():
            rows = np.flatnonzero(nearest == home) if len(homes) > 1 else np.s_[:]
            storeys = np.abs(floor[rows] - home)
            levels = sources.total(xy[rows], storeys * STOREY_M / self.scans.side_m)[1:]
            columns["path"][rows], columns["storeys"][rows] = (mean := levels.mean(axis=0)), storeys
            columns["position"][rows] = (levels - mean).T / np.sqrt(DRAWS)
            columns["bearing"][rows], columns["distance"][rows, 0] = sources.view(xy[rows])
        return columns if self.radios is None else self.radios.columns(xy, floor, columns)

    @cached_property
    def _heard(self) -> Indices:
        """Some of the scans that heard it."""
        rows = self.scans.counts.indices[self.scans.entries(self.transmitter)]
        return np.asarray(rows[:: len(rows) // 500 + 1])

    @cached_property
    def _centre(self) -> tuple[float, float, tuple[float, float]]:
        """The mean path loss and storeys at its readings, and the range of the path about that."""
        columns = self._path_loss(
            self.scans.plane(self.scans.xy_m[self._heard]), self.scans.floor[self._heard]
        )
        path = columns["path"]
        return (
            float(path.mean()),
            float(columns["storeys"].mean()),
            (path.min() - path.mean(), path.max() - path.mean()),
        )

    @cached_property
    def prior_scale(self) -> tuple[float, float]:
        """The mean of the prior at its readings, and what counts as one dB of it."""
        assert self.prior is not None
        found = self.prior.at(self.scans.xy_m[self._heard])
        values = found.values[found.beyond_m <= found.beyond_m.min()]
        return float(values.mean()), float(values.std() / USUAL_STD_DB) or 1.0

    def _prior(self, xy_m: Floats, points: Inputs) -> dict[str, Floats]:
        assert self.prior is not None
        found, (mean, step) = self.prior.at(xy_m), self.prior_scale
        # Past its end the prior fades out over half the gap between readings.
        covered = np.clip(1 - 2 * found.beyond_m / (self.scans.on_floors[0].gap_m or 1.0), 0.0, 1.0)
        level = covered * (found.values - mean) / step
        reach_m = self.scans.gap_m / 4
        east, west, north, south = self.prior.at(
            (xy_m + reach_m * _AROUND[:, None]).reshape(-1, 2)
        ).values.reshape(4, -1)
        details = np.array([east - west, north - south, (east + west + north + south) / 2 - 2 * found.values])
        position = points.get("position", np.zeros((len(xy_m), 1)))
        return {
            "covered": covered,
            "prior": level,
            # The readings may flatten out at a noise floor, and the prior may be shifted or too sharp.
            "prior_details": np.column_stack([np.minimum(level, 0.0), *(covered * details / step)]),
            "prior_fading": covered * found.fading / step,
            "prior_std": covered * found.std / step,
            "covered_path": covered * points.get("path", 0.0),
            "covered_position": covered[:, None] * position,
            "position": (1 - covered[:, None]) * position,
        }
