"""Compiling forms with FFCx, on many ranks and beside other jobs that share the cache."""

import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import cffi
import dolfinx
from mpi4py import MPI

from fe_fish.errors import FishError, InputError
from fe_fish.fem.processors import processor_tag
from fe_fish.parallel import together

_compiled: dict[tuple[str, ...], Any] = {}  # by the form's signature and any further flags
_seconds: list[float] = []


def seconds_compiling() -> float:
    """Return the seconds that this process has spent in `compile_forms`."""
    return sum(_seconds)


def compile_forms(comm: MPI.Comm, forms: Sequence[Any], flags: Sequence[str] = ()) -> list[Any]:
    """Return each UFL form as a DOLFINx CompiledForm. Rank 0 compiles first, so that the others find it cached.

    `flags` are further flags for the C compiler. All ranks of `comm` must call this. Raises FishError if the C compiler
    fails, and InputError for a form that FFCx does not support.
    """
    began = time.perf_counter()
    for is_turn in (comm.rank == 0, comm.rank > 0):
        with together(comm):
            if is_turn:
                compiled = [_compile(form, flags) for form in forms]
    _seconds.append(time.perf_counter() - began)
    return compiled


def _compile(form: Any, flags: Sequence[str]) -> Any:
    """Return a form's CompiledForm, reusing the code of any earlier form with the same signature and `flags`."""
    signature = form.signature(), *flags
    if signature not in _compiled:
        _compiled[signature] = _compile_with_fallback(form, flags)
    known = _compiled[signature]
    return dolfinx.fem.forms.CompiledForm(form, known.ufcx_form, known.module, known.code, known.dtype)


def _compile_with_fallback(form: Any, flags: Sequence[str]) -> Any:
    """Compile a form in FFCx's shared cache, or in a temporary folder if that fails, and return the CompiledForm.

    `flags` follow DOLFINx's own. Raises FishError if the C compiler fails, and InputError for a form that FFCx does not
    support.
    """
    flags = [*dolfinx.jit.get_options()["cffi_extra_compile_args"], *flags, "-w"]  # no user can mend generated code
    # The flags are part of the cache's key. A cluster's own flags often have -march=native, which differs by node.
    flags.append(f"-DFE_FISH_PROCESSOR={processor_tag()}")
    quiet = {"cffi_extra_compile_args": flags}
    with suppress(Exception):  # the shared cache may be read-only, or locked by another job, even a dead one
        return dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options=quiet | {"timeout": 3})
    try:
        with tempfile.TemporaryDirectory() as private:
            return dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options=quiet | {"cache_dir": Path(private)})
    except (cffi.VerificationError, OSError) as error:
        raise FishError(f"FFCx cannot compile a form ({error}); it needs a C compiler and Python's headers") from None
    except Exception as error:  # whatever FFCx raises for what it does not support
        raise InputError(f"FFCx cannot take this form on prisms ({type(error).__name__}: {error})") from None
