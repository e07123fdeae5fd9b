from . import fragments as fragments
from . import kernels as kernels
from . import noise as noise
from . import plots as plots
from ._configure import configure as configure
from ._distribution import Distribution as Distribution
from ._errors import InputError as InputError
from ._errors import SolveError as SolveError
from ._errors import VamjaxWarning as VamjaxWarning
from ._estimation.experiment import Experiment as Experiment
from ._estimation.experiment import Summaries as Summaries
from ._estimation.fit import fit as fit
from ._estimation.result import Fit as Fit
from ._grids import Grid as Grid
from ._measurement import Measurement as Measurement
from ._mechanisms import CollisionalBreakage as CollisionalBreakage
from ._parameters import Free as Free
from ._readers.read import read as read
from ._schemes.vam import VAM as VAM
from ._solve.entry import solve as solve
from ._solve.entry import vector_field as vector_field
from ._solve.solution import Solution as Solution
from ._status import Status as Status
from ._sweeps.entry import sweep as sweep
from ._trees import stack as stack

__version__: str
from ._estimation.comparison import compare as compare
