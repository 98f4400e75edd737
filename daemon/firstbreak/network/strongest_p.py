"""Strong onsets cannot come from far away, whatever their times say.

The first seconds of a great earthquake are those of any large one (Meier et al. 2017), so at each distance
there is a strongest P wave. Onsets alone can put a source hundreds of kilometres off, as when two
earthquakes begin together or a station is misplaced, and its magnitude then swells with the distance.
"""

import numpy as np

from firstbreak.network.geometry import Floats
from firstbreak.network.relations import P_ACCELERATION

_KM = np.arange(0.0, 1500.0, 20.0)
"""From the epicentre, so depth is not judged: a slab carries a deep source's waves with little loss."""
_LOG_STRONGEST = np.log([P_ACCELERATION.peak(P_ACCELERATION.greatest, km) for km in _KM.tolist()])
_LOG_ERROR = 0.7
"""A factor of two, for the stress drop and the region."""


def log_fit(accelerations_m_s2: Floats, across_km: Floats) -> Floats:
    """For each row of distances to the stations. The lower median counts, so no one station decides.

    >>> across_km = np.array([[30.0, 40.0], [30.0, 400.0], [300.0, 400.0]])
    >>> (log_fit(np.array([0.1, 0.1]), across_km) < -10).tolist()
    [False, False, True]
    """
    excess = np.sort(np.log(accelerations_m_s2) - np.interp(across_km, _KM, _LOG_STRONGEST), axis=1)
    return np.asarray(-0.5 * (np.maximum(excess[:, (excess.shape[1] - 1) // 2], 0.0) / _LOG_ERROR) ** 2)
