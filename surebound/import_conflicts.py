"""Explains the one import failure that our short package names invite."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("sysmodel", "mc", "exact", "validation")


def refuse_conflicts() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in _PACKAGES:
        try:
            spec = find_spec(name)
        except ValueError:  # a module with no spec is already loaded under this name
            found = "a module that is already loaded"
        else:
            if spec is None or (spec.origin and Path(spec.origin).resolve().parent == home / name):
                continue
            found = spec.origin or "a folder on sys.path"
        raise ImportError(f"{found} hides surebound's own package {name!r}. Rename it, or run from another folder.")
