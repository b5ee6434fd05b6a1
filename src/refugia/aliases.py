"""The short module names, such as `refugia.model`, from which users' programs and notebooks import."""

import importlib
import sys
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each short name, and the modules whose public names it offers.
ALIASES = {
    "amplitude": "patterns.amplitude",
    "attractors": "dynamics.attractors",
    "bifurcations": "bifurcation.search",
    "branches": "bifurcation.branches",
    "chapter": "notebook.chapter",
    "claims": "notebook.audit notebook.claims",
    "classify": "patterns.classify",
    "cli": "command.cli",
    "curves": "bifurcation.curves",
    "delays": "stability.delays",
    "dispersion": "stability.dispersion",
    "equilibria": "stability.equilibria",
    "errors": "support.errors",
    "export": "plot.export",
    "model": "language.model",
    "modelfile": "language.modelfile",
    "ode": "dynamics.solve",
    "overview": "notebook.overview",
    "phaseplane": "dynamics.phaseplane bifurcation.homoclinic",
    "printed": "notebook.printed",
    "regions": "stability.regions",
    "simulate": "space.simulate",
    "storage": "space.storage",
    "sweep": "space.sweep",
    "typeset": "notebook.typeset",
    "waves": "patterns.waves",
    "widgets": "notebook.widgets",
}


class _Importer(Loader):
    """Answers `import refugia.model` from the table."""

    def find_spec(self, name: str, *unused: Any) -> ModuleSpec | None:
        package, _, short = name.partition(".")
        return (
            ModuleSpec(name, self, loader_state=ALIASES[short]) if package == __package__ and short in ALIASES else None
        )

    def exec_module(self, module: Any) -> None:
        for target in module.__spec__.loader_state.split():
            found = vars(importlib.import_module(f".{target}", __package__))
            vars(module).update({name: value for name, value in found.items() if name[0] != "_"})


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Python binds an imported module to its package, which would replace a function such as `simulate`.
        if not (name in ALIASES and name in self.__all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        if name in ALIASES and name not in self.__all__:
            return importlib.import_module(f".{name}", __package__)
        return vars(self)["__getattr__"](name)


def install(package: str) -> None:
    """Make the short names work, in imports and as attributes of the package."""
    sys.meta_path.append(_Importer())
    sys.modules[package].__class__ = _Package
