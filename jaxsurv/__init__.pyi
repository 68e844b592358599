# Every public name, and where it lives. A class from a family's `model.py` or `*_model.py` is thereby known
# to the command line and to saved files.
from . import datasets as datasets
from . import plot as plot
from . import simulate as simulate
from .data.intervals import interval_censored as interval_censored
from .data.measurements import left_censored as left_censored
from .data.outcomes import competing_risks as competing_risks
from .data.outcomes import doubly_censored as doubly_censored
from .data.outcomes import doubly_truncated as doubly_truncated
from .data.outcomes import right_censored as right_censored
from .engine.copulas import Archimedean as Archimedean
from .engine.copulas import Clayton as Clayton
from .engine.copulas import Frank as Frank
from .engine.copulas import Gumbel as Gumbel
from .engine.copulas import Independence as Independence
from .engine.programs.disk import cache_compilations as cache_compilations
from .engine.programs.placement import split_rows as split_rows
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataError as DataError
from .files import read_table as read_table
from .fitting.baselines.spline import SplineBaseline as SplineBaseline
from .fitting.baselines.step import StepBaseline as StepBaseline
from .fitting.baselines.weibull import WeibullBaseline as WeibullBaseline
from .fitting.declaration import Effects as Effects
from .fitting.declaration import Network as Network
from .fitting.declaration import Parameter as Parameter
from .fitting.options import Optimizer as Optimizer
from .fitting.options import Ridge as Ridge
from .groups.fits import fit_groups as fit_groups
from .models.aft_cure.model import AFTCure as AFTCure
from .models.cox.model import Cox as Cox
from .models.cure.model import MixtureCure as MixtureCure
from .models.cure.transforms import BoxCox as BoxCox
from .models.cure.transforms import Logarithmic as Logarithmic
from .models.dependent_cure.model import DependentCensoringCure as DependentCensoringCure
from .models.modified_cox.model import ModifiedCox as ModifiedCox
from .models.pairs.model import BivariateZeroInflated as BivariateZeroInflated
from .models.row_model.model import RowModel as RowModel
from .models.truncation.kendall import quasi_independence_test as quasi_independence_test
from .models.truncation.laws import TruncationLaw as TruncationLaw
from .models.truncation.model import DoublyTruncatedCox as DoublyTruncatedCox
from .models.truncation.npmle import efron_petrosian as efron_petrosian
from .models.zero_inflated.model import ZeroInflatedCox as ZeroInflatedCox
from .models.zero_inflated.reversed_model import ZeroInflatedReversedCox as ZeroInflatedReversedCox
from .storage.loading import load as load

__all__: list[str]
__version__: str
_MODELS: tuple[str, ...]
