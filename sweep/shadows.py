"""Notice when a user's own `engine` or `store` would be imported in place of ours."""

import os
import sys
from importlib.util import find_spec


def require_none() -> None:
    """Stop with a clear message if a user's own `engine` or `store` module hides ours."""
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in ("engine", "store"):
        try:
            spec = find_spec(name)
        except ValueError:  # a module that was made in memory, such as a test's mock
            continue
        if spec is None or spec.origin is None:  # not shadowed, but missing: its import says so
            continue
        path = spec.origin.removesuffix(f"{os.sep}__init__.py")
        if os.path.realpath(spec.origin) != os.path.realpath(f"{home}/{name}/__init__.py"):
            message = (
                f"{path} is in the way of quanto-sweep's own package `{name}`: rename it, or "
                "work in another folder, and start Python again"
            )
            if os.path.basename(sys.argv[0] if sys.argv else "") in ("-m", "sweep"):
                print(f"error: {message}", file=sys.stderr)  # a command shows no traceback
                raise SystemExit(2)
            raise ImportError(message, name=name, path=spec.origin)
