"""How kernels are compiled and cached, and their work space."""

import ast
import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler, event
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_LINE = 64
_PACKAGE = Path(__file__).parent
# Without the runtime a kernel cannot allocate, and passing arrays about costs no reference counting.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only linked into kernels. Numba would optimise and assemble it again at every level of calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # There is no machine code for Numba to hand its Python environment to.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing_context: Any, target_context: Any, _: None, *rest: Any) -> None:
        super().__init__(typing_context, target_context, _Part(target_context.codegen(), "part"), *rest)


_PART_OPTIONS = {"no_cpython_wrapper": True, "pipeline_class": _PartCompiler, **_OPTIONS}


def kernel(function: Function) -> Function:
    """Compiles a function that Python calls. It cannot allocate: pass its work space in."""
    dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    # Numba looks only at the kernel's own file, so it would keep stale code after a change to something it calls.
    index = dispatcher._cache._cache_file
    index._source_stamp = (index._source_stamp, _stamp(Path(function.__code__.co_filename)), numba.config.BOUNDSCHECK)
    index._load_index = functools.partial(_load_index, index._load_index)
    return cast(Function, dispatcher)


def _load_index(load: Callable[[], Any]) -> Any:
    """Numba unpickles an index before it checks the stamp, and an older release's may name a class that is gone."""
    with suppress(AttributeError, ImportError):
        return load()
    return {}


def direct_kernel(function: Function) -> Function:
    """A kernel whose caller vouches that its argument types and layouts never change, so they are looked at only once.

    Numba takes several microseconds to recognise a named tuple of arrays, which small pictures notice.
    """
    dispatcher: Any = kernel(function)
    entry: Any = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Function, call)


def inline(function: Function) -> Function:
    """Compiles a small function that only kernels call, into its callers."""
    return cast(Function, numba.njit(forceinline=True, **_PART_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Compiles a larger function that only kernels call. It stays a call, which keeps compile times down."""
    dispatcher = numba.njit(**_PART_OPTIONS)(function)
    # Otherwise f(x, 0) and f(x, 1) would each be compiled, for their constants.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(tuple(map(numba.types.unliteral, given)), named)
    return cast(Function, dispatcher)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """Starting on a cache line, since a vector that straddles two costs twice as much."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    space = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -space.ctypes.data % _CACHE_LINE
    return space[start : start + size].view(dtype).reshape(shape)


@contextmanager
def watch_compiles(report: Callable[[str], None]) -> Iterator[None]:
    """Reports the name of each function as Numba starts on it. A cached kernel reports nothing."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            report(started.data["dispatcher"].py_func.__name__)

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@functools.cache
def _stamp(source: Path) -> str:
    """A hash of the file and of every file of this package that it imports, however indirectly."""
    sources, pending = {source}, [source]
    while pending:
        found = _imports(pending.pop()) - sources
        sources |= found
        pending += found
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()


@functools.cache
def _imports(source: Path) -> frozenset[Path]:
    text = source.read_text(encoding="utf-8")
    head = text.partition("\n\n\n")[0]  # imports come first, and parsing whole files would slow every start
    modules = [
        name.split(".")[1:]
        for node in ast.parse(head).body
        if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith(_PACKAGE.name)
        for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    ]
    paths = [_PACKAGE.joinpath(*parts) for parts in modules if parts]
    candidates = [candidate for path in paths for candidate in (path.with_suffix(".py"), path / "__init__.py")]
    return frozenset(path for path in candidates if path.is_file())
