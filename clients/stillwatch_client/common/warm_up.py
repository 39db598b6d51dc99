"""Work that the first frame would otherwise wait for."""


def warm_up_numba() -> None:
    """Numba fills its tables when the first kernel is loaded, even from the cache, which takes about 0.4 s."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    with global_compiler_lock:
        cpu_target.target_context.refresh()
