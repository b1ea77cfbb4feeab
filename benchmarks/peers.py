"""PyKrige and GPBoost, as a careful user of each would call them. Each gives values and standard deviations.

They come with ``pip install '.[peers]'``.
"""

import gpboost
import numpy as np
from pykrige.ok import OrdinaryKriging
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

from orchestrator.mapping.data.arrays import Floats, Indices

Prediction = tuple[Floats, Floats]


def spread(xy_m: Floats, count: int, seed: int) -> Indices:
    """The sensors nearest to the centres of k-means."""
    centres = KMeans(count, n_init=1, random_state=seed).fit(xy_m).cluster_centers_
    return np.unique(KDTree(xy_m).query(centres)[1])


def pykrige(xy_m: Floats, values: Floats, points_m: Floats) -> Prediction:
    # With its default of six lags the variogram's fit can fail.
    model = OrdinaryKriging(*xy_m.T, values, variogram_model="exponential", nlags=20)
    # In one piece, a large set of points would take gigabytes.
    parts = [
        model.execute("points", *part.T) for part in np.array_split(points_m, len(points_m) // 20_001 + 1)
    ]
    mean, variance = (np.concatenate(layer) for layer in zip(*parts, strict=True))
    return np.asarray(mean), np.sqrt(np.maximum(np.asarray(variance), 0))


def pykrige_window(xy_m: Floats, values: Floats, points_m: Floats) -> Prediction:
    """Its quickest way: a moving window, in C, after the default fit of six lags."""
    model = OrdinaryKriging(*xy_m.T, values, variogram_model="exponential")
    mean, variance = model.execute("points", *points_m.T, backend="C", n_closest_points=32)
    return np.asarray(mean), np.sqrt(np.maximum(np.asarray(variance), 0))


def gpboost_exact(xy_m: Floats, values: Floats, points_m: Floats) -> Prediction:
    return _gpboost(xy_m, values, points_m, "none")


def gpboost_vecchia(xy_m: Floats, values: Floats, points_m: Floats) -> Prediction:
    return _gpboost(xy_m, values, points_m, "vecchia")


def _gpboost(xy_m: Floats, values: Floats, points_m: Floats, approximation: str) -> Prediction:
    # GPBoost reads the array's memory as it lies, and so misreads a column of a table.
    values = np.ascontiguousarray(values)
    model = gpboost.GPModel(
        gp_coords=xy_m, cov_function="exponential", gp_approx=approximation, num_parallel_threads=1
    )
    model.fit(y=values, X=np.ones((len(values), 1)))
    found = model.predict(gp_coords_pred=points_m, X_pred=np.ones((len(points_m), 1)), predict_var=True)
    return found["mu"], np.sqrt(found["var"])
