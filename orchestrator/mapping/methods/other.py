"""Another method's values, with the doubt that the one model has about them."""

from dataclasses import dataclass

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.interfaces import Estimate, Model
from orchestrator.mapping.model.estimates import Kriged, in_unit


@dataclass(frozen=True)
class BesideKriging:
    """A ``model`` by the method ``name``, which may be a user's and is therefore checked.

    If it gives no standard deviation, its expected squared error is that of kriging plus the square of their
    difference. With ``ratio``, cross-validation has shown it to be the better of the two by that ratio of
    errors. Lone strong readings were kept from both, and show on both.
    """

    name: str
    model: Model
    kriged: Kriged | None
    ratio: float | None = None

    def predict(self, xy_m: Floats) -> Estimate:
        found = self.model.predict(xy_m)
        given = found.values, found.std, None if found.std is None else getattr(found, "rmse", None)
        layers = [np.asarray(layer, float) for layer in given if layer is not None]
        if any(layer.shape != (len(xy_m),) or not np.isfinite(layer).all() for layer in layers):
            raise InputError(f"method {self.name} must give one finite number for each point")
        own = Estimate(*layers)
        if self.kriged is None or (own.std is not None and not len(self.kriged.posterior.spots.levels)):
            return own
        posterior = self.kriged.posterior
        prediction = posterior.predict(self.kriged.points(xy_m))
        reference, smooth = in_unit(posterior, prediction), in_unit(posterior, prediction.without_spots())
        values = own.values + reference.values - smooth.values
        assert reference.std is not None
        assert reference.rmse is not None
        assert smooth.std is not None
        if own.std is not None:
            spot = np.sqrt(np.maximum(reference.std**2 - smooth.std**2, 0.0))
            return Estimate(values, np.hypot(own.std, spot), own.std if own.rmse is None else own.rmse)
        if self.ratio is not None:
            return Estimate(values, self.ratio * reference.std, self.ratio * reference.rmse)
        return Estimate(
            values, *(np.hypot(each, values - reference.values) for each in (reference.std, reference.rmse))
        )
