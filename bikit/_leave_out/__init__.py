"""Everything that Kline (2024) corrects for noise, as one calculation on four things.

A *design* is a regression: `bikit._linear.Regression`. *Units* are sets of rows whose errors are
independent of the rest. *Forms* are covariances of two effects, over some rows, about some means.
A *trace* gives leverages and tr(QV), exactly or by a sketch. `leave_out` joins them, and is
in `_engine.py`.
"""

from bikit._leave_out._cells import Cells
from bikit._leave_out._engine import Corrected, Moments, bias
from bikit._leave_out._errors import Uncertainty, delta
from bikit._leave_out._estimate import Choices, estimate, is_exact, leverages_of
from bikit._leave_out._exact import Exact
from bikit._leave_out._forms import Form, correlation, three
from bikit._leave_out._linear_forms import contrast_covariance, effect_variances
from bikit._leave_out._noise import Noise, of_matches
from bikit._leave_out._robust import Split, intervals, splits
from bikit._leave_out._sketch import Sketch
from bikit._leave_out._stayers import as_noisy_as_movers
from bikit._leave_out._units import Units, unit_columns
