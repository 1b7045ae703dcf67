"""Python objects as PETSc's matrices and preconditioners."""

import weakref
from typing import Any


class Borrowed:
    """A context for PETSc that does not keep the object behind it alive; the caller must.

    On several ranks PETSc frees its objects in a collective sweep. Those that a context lets go of
    during that sweep are never freed, so no context may be their last owner.
    """

    def __init__(self, owner: Any) -> None:
        self._owner = weakref.ref(owner)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._owner(), name)
