"""psim networks as models of two other tools, Ciw and LINE (`pip install ciw line-solver`).

A network whose meaning would change on the way is refused with a `ValueError`. The peers are imported on first use.
"""

from benchmarks.peers.ciw_models import to_ciw
from benchmarks.peers.ciw_records import follow_ciw_jobs, run_ciw
from benchmarks.peers.line_models import import_line, run_ldes, to_line

__all__ = ["follow_ciw_jobs", "import_line", "run_ciw", "run_ldes", "to_ciw", "to_line"]
