"""Predator-prey models from text files: equilibria, bifurcations, patterns, and a book's worth of checks."""

from . import overview, plot, typeset
from .bifurcations import Bifurcation, bifurcations, threshold
from .branches import branches
from .chapter import Chapter
from .claims import Claims
from .classify import Pattern, classify, drift
from .dispersion import Band, dispersion, jacobian, turing_band, turing_polynomial, wave_eigenvalues
from .equilibria import Equilibrium, coexistence, equilibria
from .errors import BlowUp, NotAvailable, RefugiaError, RefugiaWarning, UnstableStep
from .fate import fate
from .model import Model
from .modelfile import bundled, load, loads
from .ode import solve
from .printed import Printed
from .regions import region_map
from .simulate import simulate, simulate_many

__all__ = [
    "Band", "Bifurcation", "BlowUp", "Chapter", "Claims", "Equilibrium", "Model", "NotAvailable", "Pattern",
    "Printed", "RefugiaError", "RefugiaWarning", "UnstableStep", "bifurcations", "branches", "bundled", "classify",
    "coexistence", "dispersion", "drift", "equilibria", "fate", "jacobian", "load", "loads", "overview", "plot",
    "region_map", "simulate", "simulate_many", "solve", "threshold", "turing_band", "turing_polynomial", "typeset",
    "wave_eigenvalues",
]  # fmt: skip
