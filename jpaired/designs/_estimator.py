"""Any measure's estimator under a design."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jpaired.data import DataSets
from jpaired.designs._rows import RowsOfDesign
from jpaired.designs._successive import Case
from jpaired.designs._units import by_unit, draw_numbers
from jpaired.designs._weights import bound_to_pairs, bound_to_units
from jpaired.estimands import AutodiffEstimator, BoundFunction, Estimand, Fit, ResamplingJob
from jpaired.options import Parameters
from jpaired.resampling import Scheme


@dataclass(frozen=True)
class DesignEstimator:
    """A fit has the influence of each pair, and the standard error of the units. Resamples draw or swap units."""

    measure: Estimand
    rows: RowsOfDesign
    case: Case

    @property
    def general(self) -> AutodiffEstimator:
        return AutodiffEstimator(self.measure.name, self._bind, self.measure.scale_for)

    def _bind(self, sets: DataSets, parameters: Parameters, mirrored: bool) -> BoundFunction:
        rows = self.rows.at(parameters)
        shape = sets.observations.time1.shape
        unit = np.broadcast_to(np.arange(shape[-1]), shape) if sets.design.cluster is None else sets.design.cluster
        of_rows = self.measure.bind(rows.sets, parameters, mirrored)
        return bound_to_units(of_rows, rows, unit, draw_numbers(sets), self.case, mirrored)

    def _fit_of_pairs(self, sets: DataSets, parameters: Parameters) -> Fit:
        rows = self.rows.at(parameters)
        if sets.design.successive:
            bound = bound_to_pairs(self.measure, sets, parameters, rows, self.case)
            return replace(self.general, bind=lambda *_: bound).fit(sets, parameters)[self.measure.name]
        # The rows have equal weights, so the measure's own fit serves, with all that it reports.
        fit = self.measure.estimator.fit(rows.sets, parameters)[self.measure.name]
        return fit._replace(influence=fit.influence.reshape(*sets.observations.time1.shape, -1).sum(-1))

    @np.errstate(all="ignore")
    def fit(self, sets: DataSets, parameters: Parameters) -> dict[str, Fit]:
        fit = self._fit_of_pairs(sets, parameters)
        error = np.linalg.norm(by_unit(fit.influence, sets.design), axis=-1)
        # Where the rows give no error, or a NaN, that stands.
        error = np.where(fit.standard_error > 0, error, fit.standard_error)
        return {self.measure.name: fit._replace(standard_error=error).without_rounding()}

    def moments(self, sets: DataSets, parameters: Parameters, fits: Mapping[str, Fit], scheme: Scheme) -> ResamplingJob:
        return self.general.moments(sets, parameters, fits, scheme)
