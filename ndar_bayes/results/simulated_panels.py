"""Running a predictive check and storing it where ArviZ expects it."""

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.diagnostics import predictive
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.limits import within_limit
from ndar_bayes.results import datatree


def predictive_check(
    likelihood: Likelihood,
    thetas: Array,
    kind: str,
    keep_panels: bool | None,
    generator: np.random.Generator,
) -> predictive.PredictiveCheck:
    """Simulate a panel for each of (chains, draws, parameters), from the given kind of law."""
    import xarray

    shape, flat = thetas.shape[:2], thetas.reshape(-1, thetas.shape[-1])
    if keep_panels is None:
        keep_panels = len(flat) * likelihood.mask.size <= predictive.MOST_VALUES_KEPT
    within_limit("values", keep_panels * len(flat) * likelihood.mask.size, "Keeping the panels")
    found, panels = predictive.simulate_features(likelihood, flat, keep_panels, generator)
    columns = slice(likelihood.first, None)
    seen = predictive.features(
        likelihood.observations.values[None, :, columns], likelihood.mask[:, columns]
    )[0]
    names = pd.Index(predictive.STATISTICS, name="feature")
    observed = datatree.observed_data(likelihood).assign(dict(zip(names, seen, strict=True)))
    simulated = xarray.Dataset(
        {
            name: (datatree.SAMPLE_DIMENSIONS, row.reshape(shape))
            for name, row in zip(names, found.T, strict=True)
        },
        datatree.sample_coordinates(thetas),
    )
    if panels is not None:
        dimensions = (*datatree.SAMPLE_DIMENSIONS, "period", "node")
        simulated["y"] = (dimensions, panels.reshape(*shape, *panels.shape[1:]))
        simulated = simulated.assign_coords(observed.coords)
    group = "prior" if kind == "prior" else "posterior"
    draws = datatree.variables(likelihood.layout.blocks, thetas * likelihood.units)
    tree = xarray.DataTree.from_dict(
        {group: draws, f"{group}_predictive": simulated, "observed_data": observed}
    )
    return predictive.PredictiveCheck(
        pd.DataFrame(found, columns=names), pd.Series(seen, names), tree, kind
    )
