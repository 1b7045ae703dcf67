"""Assembly that does its symbolic work once."""

from collections.abc import Callable
from typing import Any

import ufl
from firedrake.assemble import get_assembler
from pyadjoint import stop_annotating


def bound_assembly(form: ufl.Form, **options: Any) -> tuple[Any, Callable[[], Any]]:
    """Return a tensor, and a call that assembles the form into it and returns it.

    Firedrake expands a form before it looks for its kernels, which on a new mesh costs more than
    assembling. The form compiler expands plain forms itself, and only when they are new.
    """
    assembler = get_assembler(
        form, is_base_form_preprocessed=not form.base_form_operators(), **options
    )
    tensor = assembler.allocate()

    def assemble() -> Any:
        with stop_annotating():
            return assembler.assemble(tensor=tensor)

    return tensor, assemble
