"""Give rdflib's SPARQL engine the `link:` functions when it is loaded. It would drop their rows in silence otherwise.

Loading that engine takes longer than most commands do, so it is not done here.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_ENGINE = "rdflib.plugins.sparql"


def register_on_import() -> None:
    if _ENGINE in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """Finds rdflib's engine as usual, and registers the functions once its module has run."""

    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == _ENGINE else None
        if spec and spec.loader:
            run = spec.loader.exec_module

            def run_and_register(module: ModuleType) -> None:
                run(module)
                if module.__name__ == _ENGINE:
                    _register()

            spec.loader.exec_module = run_and_register  # type: ignore[method-assign]
        return spec


def _register() -> None:
    from sparqlink.formats.rdflib_query import register_rdflib_functions

    register_rdflib_functions()
