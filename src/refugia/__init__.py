"""Predator-prey models from text files: equilibria, bifurcations, patterns, and a book's worth of checks."""

from . import overview, plot, typeset
from .amplitude import Prediction, predict_pattern
from .attractors import Cycle, attractor, cycle_ranges, fate, limit_cycle, outcome
from .audit import Finding
from .bifurcations import Bifurcation, bifurcations, threshold
from .branches import branches
from .chapter import Chapter
from .claims import Claims
from .classify import Pattern, classify, drift
from .controls import control_fields
from .curves import Curve, Diagram, SpecialPoint, bifurcation_curves
from .delays import characteristic_roots, critical_delay, critical_delay_map
from .dispersion import Band, dispersion, jacobian, turing_band, turing_polynomial, wave_eigenvalues
from .equilibria import Equilibrium, coexistence, equilibria, equilibrium_with
from .errors import BlowUp, NotAvailable, RefugiaError, RefugiaWarning, UnstableStep
from .export import save_animation, save_csv
from .model import Model
from .modelfile import bundled, load, loads
from .ode import solve
from .phaseplane import Basins, Manifolds, basins, homoclinic_curves, homoclinic_points, saddle_manifolds
from .printed import Printed
from .regions import region_map
from .simulate import simulate, simulate_many
from .storage import load_run, model_of, repeat, resume, save_run
from .sweep import sweep
from .waves import front_speed, period, wavenumber
from .widgets import explore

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
