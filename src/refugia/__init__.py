"""Predator-prey models from text files: equilibria, bifurcations, patterns, and a book's worth of checks."""

from .notebook import overview
from . import plot
from .notebook import typeset
from .patterns.amplitude import Prediction, predict_pattern
from .dynamics.attractors import Cycle, attractor, cycle_ranges, fate, limit_cycle, outcome
from .notebook.audit import Finding
from .bifurcation.search import Bifurcation, bifurcations, threshold
from .bifurcation.branches import branches
from .notebook.chapter import Chapter
from .notebook.claims import Claims
from .patterns.classify import Pattern, classify, drift
from .patterns.controls import control_fields
from .bifurcation.curves import Curve, Diagram, SpecialPoint, bifurcation_curves
from .stability.delays import characteristic_roots, critical_delay, critical_delay_map
from .stability.dispersion import Band, dispersion, jacobian, turing_band, turing_polynomial, wave_eigenvalues
from .stability.equilibria import Equilibrium, coexistence, equilibria, equilibrium_with
from .support.errors import BlowUp, NotAvailable, RefugiaError, RefugiaWarning, UnstableStep
from .plot.export import save_animation, save_csv
from .language.model import Model
from .language.modelfile import bundled, load, loads
from .dynamics.solve import solve
from .dynamics.phaseplane import Basins, Manifolds, basins, homoclinic_curves, homoclinic_points, saddle_manifolds
from .notebook.printed import Printed
from .stability.regions import region_map
from .space.simulate import simulate, simulate_many
from .space.storage import load_run, model_of, repeat, resume, save_run
from .space.sweep import sweep
from .patterns.waves import front_speed, period, wavenumber
from .notebook.widgets import explore

__all__ = [
    "Band", "Basins", "Bifurcation", "BlowUp", "Chapter", "Claims", "Curve", "Cycle", "Diagram", "Equilibrium",
    "Manifolds", "Model", "NotAvailable", "Pattern", "Prediction", "Printed", "RefugiaError", "RefugiaWarning",
    "SpecialPoint", "UnstableStep", "attractor", "basins", "bifurcation_curves", "bifurcations", "branches",
    "bundled", "characteristic_roots", "classify", "coexistence", "critical_delay", "critical_delay_map",
    "cycle_ranges", "dispersion", "drift", "equilibria", "equilibrium_with", "explore", "fate", "front_speed",
    "homoclinic_curves", "homoclinic_points", "jacobian", "limit_cycle", "load", "load_run", "loads", "model_of",
    "outcome", "overview", "period", "plot", "predict_pattern", "region_map", "repeat", "resume",
    "saddle_manifolds", "save_animation", "save_csv", "save_run", "simulate", "simulate_many", "solve", "sweep",
    "threshold", "turing_band", "turing_polynomial", "typeset", "wave_eigenvalues", "wavenumber",
    "Finding", "control_fields",
]  # fmt: skip
