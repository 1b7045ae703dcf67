"""Forms and interpolations that are bound once, and then cost little more than their kernels.

This uses Firedrake's internals too; check it at a new release.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import ufl
from firedrake import Function, interpolate, op2
from firedrake.assemble import OneFormAssembler, get_assembler
from firedrake.interpolation import get_interpolator
from pyadjoint import stop_annotating
from pyop2.global_kernel import compile_global_kernel
from ufl.core.expr import Expr


class Loop:
    """One of PyOP2's loops that writes to a field and to nothing else.

    PyOP2 looks up the kernel and its arguments at each call, which takes as long as a small kernel
    needs for a thousand cells.
    """

    def __init__(self, parloop: op2.Parloop) -> None:
        self._parloop = parloop
        self._result = parloop.arguments[0].data
        self._has_halos = parloop.comm.size > 1

    @staticmethod
    def of(work: Callable[[], object]) -> Callable[[], object]:
        """Return a quicker call for some work, or the work itself if it is no such loop."""
        if not isinstance(work, op2.Parloop):
            return work
        result, *others = work.accesses
        is_plain = result in (op2.INC, op2.WRITE) and set(others) <= {op2.READ}
        return Loop(work) if is_plain and isinstance(work.arguments[0].data, op2.Dat) else work

    def __call__(self) -> None:
        parloop = self._parloop
        self._result.increment_dat_version()
        if self._has_halos:
            parloop.global_to_local_begin()
            parloop.global_to_local_end()
        self._kernel()
        self._result.halo_valid = False
        if self._has_halos:
            parloop.local_to_global_begin()
            parloop.local_to_global_end()

    @cached_property
    def _kernel(self) -> Callable[[], object]:
        parloop = self._parloop
        kernel = compile_global_kernel(parloop.global_kernel, parloop.comm)
        return partial(kernel, 0, parloop.iterset.size, *parloop.arglist)


def bound_assembly(form: ufl.Form, **options: Any) -> tuple[Any, Callable[[], Any]]:
    """Return a tensor, and a call that assembles the form into it and returns it.

    Firedrake expands a form before it looks for its kernels, which on a new mesh costs more than
    assembling. The form compiler expands plain forms itself, and only when they are new.
    """
    assembler = get_assembler(
        form, is_base_form_preprocessed=not form.base_form_operators(), **options
    )
    tensor = assembler.allocate()
    if isinstance(assembler, OneFormAssembler) and options.keys() <= {"bcs"}:
        return tensor, _VectorAssembly(assembler, tensor, options.get("bcs", ()))

    def assemble_again() -> Any:
        with stop_annotating():
            return assembler.assemble(tensor=tensor)

    return tensor, assemble_again


def bound_interpolation(expression: Expr, function: Function) -> Callable[[], Function]:
    """Return a call that interpolates into `function`, and does the symbolic work only once."""
    interpolator = get_interpolator(interpolate(expression, function.function_space()))
    whole = interpolator._get_callable(tensor=function)
    parts = inspect.getclosurevars(whole).nonlocals.get("loops", [whole])
    loops = [Loop.of(part) for part in parts]

    def interpolate_again() -> Function:
        for loop in loops:
            loop()
        return function

    return interpolate_again


class _VectorAssembly:
    def __init__(self, assembler: OneFormAssembler, vector: Any, conditions: Sequence[Any]) -> None:
        self._assembler = assembler
        self._vector = vector
        self._conditions = conditions

    def __call__(self) -> Any:
        vector = self._vector
        loops = self._loops
        vector.dat.zero()
        with vector.dat.frozen_halo(op2.INC):
            for loop in loops:
                loop()
        for condition in self._conditions:
            condition.zero(vector)
        return vector

    @cached_property
    def _loops(self) -> list[Callable[[], object]]:
        with stop_annotating():
            return [Loop.of(parloop) for parloop in self._assembler.parloops(self._vector)]
