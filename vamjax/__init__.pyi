from . import fragments as fragments
from . import kernels as kernels
from ._configure import configure as configure
from ._distribution import Distribution as Distribution
from ._errors import InputError as InputError
from ._errors import SolveError as SolveError
from ._errors import VamjaxWarning as VamjaxWarning
from ._grids import Grid as Grid
from ._mechanisms import CollisionalBreakage as CollisionalBreakage
from ._parameters import Free as Free
from ._schemes.vam import VAM as VAM
from ._solve.entry import solve as solve
from ._solve.entry import vector_field as vector_field
from ._solve.solution import Solution as Solution
from ._status import Status as Status
from ._trees import stack as stack

__version__: str
