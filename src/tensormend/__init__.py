"""Fill the gaps and mend the bad values in multi-way data.

>>> import numpy as np
>>> import tensormend as tm
>>> tm.complete([1.0, 2.0, np.nan, 4.0, 5.0]).data.round(1)
array([1., 2., 3., 4., 5.])
"""

from . import masks, methods, metrics
from .api.complete import complete
from .api.decompose import decompose
from .api.decomposition import Decomposition
from .api.denoise import denoise
from .api.evaluate import evaluate
from .api.mender.fit import fit
from .api.mender.mender import Mender, load_mender
from .api.repair import repair
from .api.result import Result
from .api.scores import Scores
from .api.separate import separate
from .api.separation import Separation
from .core.notes import TensormendWarning
from .core.run import Step
from .models.base import TensorRing, TensorTrain, Tucker
from .models.cp import CP
from .models.file import load_model

__version__ = "0.1.0"

__all__ = [
    "CP",
    "Decomposition",
    "Mender",
    "Result",
    "Scores",
    "Separation",
    "Step",
    "TensorRing",
    "TensorTrain",
    "TensormendWarning",
    "Tucker",
    "complete",
    "decompose",
    "denoise",
    "evaluate",
    "fit",
    "load_mender",
    "load_model",
    "masks",
    "methods",
    "metrics",
    "repair",
    "separate",
]
