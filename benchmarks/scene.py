"""How much a scene helps on real sites, and what it costs in time.

    python benchmarks/scene.py SITE_FOLDER ... [--tasks sparse,unwalked,new] [--folds N]

A folder has readings.csv, transmitters.csv, and any of walls.geojson, buildings.geojson, terrain.tif and
surface.tif. A scan is all readings at one position. The tasks are:

sparse     40 spread scans predict all others.
unwalked   100 scans on the black squares of a board predict the white ones, and the other way round.
new        150 scans without a quarter of the masts predict those masts, from their listing alone.

The peer of the first two is the same map without the scene. That of the third is a planner's calibrated
model: least squares on distance, band, floors and the scene's path terms.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from orchestrator.formats import ReadOptions, read_scene, read_survey
from orchestrator.mapping import reconstruct
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.propagation import Paths

FILES = ("transmitters.csv", "walls.geojson", "buildings.geojson", "terrain.tif", "surface.tif")
# A transmitter is asked about only if the survey heard it this often.
MIN_HEARD = 5
# With fewer masts, too few are left to learn from.
MIN_MASTS = 8


class Site:
    def __init__(self, folder: Path):
        self.readings = readings = read_survey(folder / "readings.csv", ReadOptions(unit="dBm")).readings
        self.scene = read_scene(
            **{Path(name).stem: folder / name for name in FILES if (folder / name).exists()}
        )
        frame = Frame.around(readings.positions) if readings.geographic else Frame()
        self.xy_m, floors = frame.to_metres(readings.positions), sorted(set(readings.floors.tolist()))
        self.placed = self.scene.placed(frame, (*self.xy_m.min(axis=0), *self.xy_m.max(axis=0)), floors)
        self.storeys = np.array([self.placed.storeys.get(name, 0.0) for name in readings.floors.tolist()])
        self.scans, self.scan = np.unique(np.c_[self.xy_m, 3.5 * self.storeys], axis=0, return_inverse=True)
        radios = self.placed.transmitters
        ends = [(*each.position, self.placed.storeys.get(each.floor, 0.0)) for each in radios]
        self.names, self.masts = (
            [each.name for each in radios],
            np.unique(ends, axis=0, return_inverse=True)[1],
        )

    def spread(self, among, count, seed=0):
        """The readings of about so many of these scans."""
        scans = self.scans[among]
        centres = kmeans2(scans, min(count, len(scans)), iter=15, minit="++", seed=seed)[0]
        return np.isin(self.scan, np.flatnonzero(among)[KDTree(scans).query(centres)[1]])

    def heard_in(self, given):
        names, counts = np.unique(self.readings.transmitters[given], return_counts=True)
        return np.isin(self.readings.transmitters, names[counts >= MIN_HEARD])

    def sparse(self):
        for seed in range(3):
            given = self.spread(np.ones(len(self.scans), bool), 40, seed)
            yield given, ~given & self.heard_in(given), []

    def unwalked(self):
        low, high = np.quantile(self.scans[:, :2], [0.02, 0.98], axis=0)
        black = ((self.scans[:, :2] - low) // (max(high - low) / 6)).sum(axis=1) % 2 == 0
        for walked in (black, ~black):
            given = self.spread(walked, 100)
            yield given, ~walked[self.scan] & self.heard_in(given), []

    def new(self):
        surveyed = self.spread(np.ones(len(self.scans), bool), 150)
        for fold in range(4 * (self.masts.max() + 1 >= MIN_MASTS)):
            planned = [name for name, mast in zip(self.names, self.masts, strict=True) if mast % 4 == fold]
            theirs = np.isin(self.readings.transmitters, np.array(planned, self.readings.transmitters.dtype))
            yield surveyed & ~theirs, theirs, planned

    def with_planned(self, planned):
        listed = self.scene.transmitters
        radios = tuple(replace(each, planned=each.name in planned) for each in listed.radios)
        return replace(self.scene, transmitters=replace(listed, radios=radios))

    def mapped(self, given, asked, scene):
        """The value and the standard deviation at the asked readings, and the seconds that the map took."""
        start = time.process_time()
        radio_map = reconstruct(self.readings.take(given), grid=20, scene=scene)
        seconds, wanted = time.process_time() - start, self.readings.take(asked)
        values, std = np.empty((2, len(wanted)))
        for name, floor in set(zip(wanted.transmitters.tolist(), wanted.floors.tolist(), strict=True)):
            rows = (wanted.transmitters == name) & (wanted.floors == floor)
            found = radio_map.at(wanted.positions[rows], transmitter=name, floor=floor or None)
            values[rows], std[rows] = found.values, found.std
        return values, std, seconds, radio_map

    def regression(self, given, asked):
        paths = Paths(self.placed)
        columns = np.zeros((len(self.readings), 5 + len(paths.terms)))
        for radio in self.placed.transmitters:
            rows, antenna = self.readings.transmitters == radio.name, paths.antenna(radio)
            ends = antenna, self.xy_m[rows], self.storeys[rows]
            distance_m = np.hypot(np.hypot(*(self.xy_m[rows] - radio.position).T), paths.rise_m(*ends))
            one, floors = np.ones(rows.sum()), paths.floors_crossed(*ends)
            band = np.log(radio.frequency_mhz or 1.0) * one
            columns[rows] = np.c_[one, np.log(distance_m), band, floors, floors > 0, paths.along(*ends)]
        return columns[asked] @ np.linalg.lstsq(columns[given], self.readings.values[given])[0]


def score(site: Site, task: str, folds: int | None):
    errors, peers, inside, seconds = [], [], [], np.zeros(2)
    for given, asked, planned in list(getattr(site, task)())[:folds]:
        truth = site.readings.values[asked]
        values, std, own_s, _ = site.mapped(given, asked, site.with_planned(planned))
        peer, _, peer_s, _ = (
            (site.regression(given, asked), 0, np.nan, 0) if planned else site.mapped(given, asked, None)
        )
        errors.extend(values - truth)
        peers.extend(peer - truth)
        inside.extend(np.abs(values - truth) <= 1.645 * std)
        seconds += own_s, peer_s
    if not errors:
        return None
    return *np.sqrt(np.mean(np.square([errors, peers]), axis=1)), np.mean(inside), seconds[0] / seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--tasks", default="sparse,unwalked,new")
    parser.add_argument("--folds", type=int, help="Only the first so many splits of each task.")
    given = parser.parse_args()
    sites = {folder.name: Site(folder) for folder in given.folders}
    print("| Task | Site | RMSE, dB | Peer | Ratio | 90 % intervals hold | Time over the peer's |")
    print("| --- " * 7 + "|")
    for task in given.tasks.split(","):
        ratios = []
        for name, site in sites.items():
            if found := score(site, task, given.folds):
                rmse, peer, inside, slower = found
                ratios.append(rmse / peer)
                cost = "" if np.isnan(slower) else f"{slower:.1f}"
                figures = " | ".join(f"{each:.2f}" for each in (rmse, peer, ratios[-1], inside))
                print(f"| {task} | {name} | {figures} | {cost} |", flush=True)
        if ratios:
            print(f"| {task} | geometric mean | | | {np.exp(np.log(ratios).mean()):.2f} | | |")


if __name__ == "__main__":
    main()
