"""Our decision diagrams beside OxiDD's, on the same steps in the same variable order.

python benchmarks/diagram_library.py TREE.xml...
"""

import math
import statistics
import sys

from common import TINY, best_of, fault_tree, installed, show

from exact.diagrams.building import Attempt
from exact.diagrams.modules import prepare
from exact.diagrams.planning import Plan, orders, plan
from exact.diagrams.store import AND, OR
from surebound.inputs.models import source_of
from sysmodel import limits
from sysmodel.compile.workers import WorkerPool


def with_oxidd(steps: Plan) -> None:
    from oxidd.bdd import BDDManager

    manager = BDDManager(2**24, 2**20, 1)
    variables = [manager.var(number) for number in manager.add_vars(len(steps.variables))]
    values = [manager.false(), manager.true()]
    for op, a, b, level in steps.steps.tolist():
        x, y = values[a], values[b]
        values.append(x & y if op == AND else x | y if op == OR else variables[level].ite(y, x))


def ratio(path: str) -> float:
    tree = prepare(source_of(path).models({})[0].circuit, modular=True)
    steps = plan(tree, next(orders(tree, ())))
    ours = best_of(2, lambda: Attempt(tree, steps, limits.DIAGRAM_NODES).advance(2**62, WorkerPool(1)))
    return best_of(2, lambda: with_oxidd(steps)) / ours if installed("oxidd") else math.nan


if __name__ == "__main__":
    ratios = [ratio(path) for path in ([str(fault_tree())] if TINY else sys.argv[1:])]
    if installed("oxidd"):
        header = ["trees", "OxiDD's time over ours, geometric mean", "least"]
        show(header, [(len(ratios), statistics.geometric_mean(ratios), min(ratios))])
