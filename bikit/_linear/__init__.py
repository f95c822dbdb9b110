"""Least squares on a network: Laplacian solves, the selected inverse, controls, covariances."""

from bikit._linear._columns import stacked
from bikit._linear._complete import complete, with_controls
from bikit._linear._conjugate import ConjugateGradients
from bikit._linear._controls import Controls
from bikit._linear._covariance import (
    Clusters,
    cluster_factor,
    effective_number,
    overlapping,
    overlaps,
    too_few,
)
from bikit._linear._design import (
    MAX_COLUMNS,
    Block,
    Design,
    blocks_of,
    build_design,
    columns_behind,
    complete_rows,
    pivots,
    require_rank,
    require_varying,
    spread,
    uses_of,
)
from bikit._linear._dummies import Dummies, Entries
from bikit._linear._laplacian import MAX_BLOCK, Laplacian
from bikit._linear._regression import Regression, RowFit
from bikit._linear._standardised import Standardised
