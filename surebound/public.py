"""Where each of the package's public names lives."""

from surebound.engines.job import Interrupted
from surebound.inputs.models import Model, load, system
from surebound.results.entries import (
    Bounds,
    Converted,
    Estimate,
    Exact,
    Interval,
    Missing,
    NetworkSummary,
    Results,
    Summary,
    SystemSummary,
    Validation,
)
from surebound.verbs.bounds import bounds
from surebound.verbs.check import check
from surebound.verbs.convert import convert
from surebound.verbs.estimate import estimate
from surebound.verbs.exact import exact
from surebound.verbs.examples import examples
from surebound.verbs.network import network
from surebound.verbs.report import report
from surebound.verbs.sweep import sweep
from surebound.verbs.validate import validate
from sysmodel.errors import LimitError as LimitError
from sysmodel.errors import ModelError as ModelError
from sysmodel.errors import Notice as Notice
from sysmodel.errors import SureboundError as SureboundError
from sysmodel.petri.net import PetriNet as PetriNet
from sysmodel.petri.ring import slotted_ring as slotted_ring
from sysmodel.rules.builder import ModelBuilder
from sysmodel.rules.simulations import simulation
