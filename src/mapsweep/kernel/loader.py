"""Turn a kernel's name into an address to call, compiling it only if the cache lacks it.

The cache holds object code, which llvmlite loads alone. That spares a warm run the start-up of Numba.
"""

from threading import Lock

from llvmlite import binding

from mapsweep.kernel import cache
from mapsweep.kernel.program import Program

# An engine owns its code, so it is kept for as long as the address is.
_loaded: dict[tuple[object, ...], tuple[int, binding.ExecutionEngine]] = {}
_lock = Lock()


def address_of(name: str, width: int, size: int, program: Program | None) -> int:
    """The loop `name` ("module.function"), for `width` lanes of a map with `size` states."""
    identity = (name, width, size, program and program.digest)
    if identity not in _loaded:
        with _lock:
            if identity not in _loaded:
                key = cache.key_of(*identity)
                content = cache.read(key)
                if content is None:
                    from mapsweep.kernel.compiler import compile_loop

                    symbol, code = compile_loop(name, width, size, program)
                    content = symbol.encode() + b"\0" + code
                    cache.write(key, content)
                _loaded[identity] = _link(content)
    return _loaded[identity][0]


def _link(content: bytes) -> tuple[int, binding.ExecutionEngine]:
    symbol, _, code = content.partition(b"\0")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(symbol.decode()), engine
