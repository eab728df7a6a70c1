"""Public names that load when first used, so that a help page does not wait for NumPy."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Build a package's `__getattr__`. `modules` maps each module to its public names, with spaces between them."""
    module_of = {}
    for module, names in modules.items():
        for name in names.split():
            module_of[name] = module

    def load(name: str) -> Any:
        if name not in module_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{module_of[name]}"), name)

    return load
