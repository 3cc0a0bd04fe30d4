"""Emit every kernel as macOS and Windows would get it, and run the x86-64 object code on this CPU.

With an empty kernel cache and AVX2 forced, it prints what it found as JSON.
It has a process of its own, since bad object code would end that process.
"""

import json
import os
from unittest.mock import patch

import numpy as np
from llvmlite import binding

import mapsweep
from mapsweep.kernel import compiler, loader
from mapsweep.kernel.matrices import log_radius
from mapsweep.kernel.symbols import needed_symbols

LINUX, WINDOWS = "x86_64-unknown-linux-gnu", "x86_64-pc-windows-msvc-elf"  # Numba writes ELF on Windows too.
SYSTEMS = {"arm64-apple-darwin": "apple-m1", "x86_64-apple-darwin": "haswell", WINDOWS: "haswell", LINUX: "haswell"}
if binding.llvm_version_info < (22,):  # which aborts on a loop for Windows, so pyproject.toml rules it out there
    del SYSTEMS[WINDOWS]
KEPT = []  # code is freed with its engine
SEEN = {"m": "mean(x * y)", "f": "first(x > 2)"}


def uses_every_loop():
    equations = {
        "x": "x * exp(r * (1 - x) - y) / (1 + x)^0.3",
        "y": "y * x / (1 + y) + 0 * (sin(x) + cos(x) % 1) * log(1 + z)",
        "z": "y / 2",
    }
    sweep = mapsweep.Sweep(
        mapsweep.Model(equations),
        {"r": mapsweep.Values([-3, 0.5, 1.5, 2.3, 3.2, 4, 9])},
        {"x": 2, "y": 0.5, "z": 0.1},
        derived=SEEN,
        analysis={
            "spectrum": {},
            "orbit": {"points": 3},
            "equilibrium": {},
            "fit": {"data": {"x": [2, 1, 0.5]}, "observed": {"x": {"normal": ["x", 1]}}},
            "starts": {"count": 2, "box": {"x": [0.1, 1], "y": [0.1, 1], "z": [0, 1]}},
        },
        settings={"max_steps": 20_000},
    )
    found = mapsweep.run(sweep, workers=1)
    rivals = {
        "x": "x * exp(1 - x - 2 * y - z / 2)",
        "y": "y * exp(1 - y - 2 * z - x / 2)",
        "z": "z * exp(1 - z - 2 * x - y / 2)",
    }
    cycling = mapsweep.run(mapsweep.Sweep(mapsweep.Model(rivals), {}, {"x": 0.3, "y": 0.5, "z": 0.8}), workers=1)
    ages = np.eye(20, k=-1) + np.eye(20, 1) @ np.ones((1, 20))
    radius = log_radius(ages.T.reshape(-1, 1).copy(), np.zeros(1))
    births = mapsweep.Model({"N": "binomial(N, 0.5) + negative_binomial(N * exp(z - N / 30), 2)"})
    random = {"noise": {"z": {"normal": [0, 0.3]}}, "analysis": {"viability": {"steps": 9, "replicates": 50}}}
    paths = mapsweep.run(mapsweep.Sweep(births, {}, {"N": 20}, **random), workers=1).projection_sd
    henon, branch = mapsweep.Model({"x": "a - x^2 + b * y", "y": "x"}), {"branch": {"parameter": "a", "range": [-1, 1]}}
    plane = mapsweep.Sweep(henon, {"a": 0.1, "b": mapsweep.Values([0, 0.3])}, {"x": 0, "y": 0}, analysis=branch)
    curves = mapsweep.curves(mapsweep.run(plane, workers=1), "a", "b").a
    columns = (*found.data_vars.values(), cycling.steps, paths, curves)
    return [*(each.values.tobytes() for each in columns), radius.tobytes()]


def emitted(text, triple):
    """With the options that Numba gives LLVM on that system."""
    reloc = "static" if triple.startswith("x86") else "default"
    options = {"opt": 3, "reloc": reloc, "codemodel": "jitdefault", "jit": True}
    machine = binding.Target.from_triple(triple).create_target_machine(SYSTEMS[triple], **options)
    module = binding.parse_assembly(text)
    module.triple, module.data_layout = triple, str(machine.target_data)
    return machine.emit_object(module)


def linked(symbol, signature, code):
    return loader._link(f"{symbol}\0{signature}\0".encode() + code)


def adapter(address, kind, count, caller, callee):
    """A function of one calling convention that passes its arguments on to a function of another."""
    given = ", ".join(f"{kind} %a{index}" for index in range(count))
    call = f"%r = call {callee} {kind} inttoptr (i64 {address} to ptr)({given})"
    return linked("f", "", emitted(f"define {caller} {kind} @f({given}) {{\n{call}\nret {kind} %r\n}}", LINUX))


def linked_as_on_macos(symbol, signature, code):
    """Mach-O puts an underscore before each name, which only macOS's own LLVM takes off again to look it up."""
    for name in needed_symbols(code):
        binding.add_symbol(f"_{name}", binding.address_of_symbol(name) or 0)
    with patch.object(binding, "get_process_triple", lambda: "x86_64-apple-darwin"):
        return linked(symbol, signature, code)


def linked_as_on_windows(symbol, signature, code):
    """Functions of the C library are found under other names, since they take their arguments in other registers."""
    for name in sorted(set(needed_symbols(code)) - {"__chkstk"}, key=len, reverse=True):  # asinh ends in sinh
        kind = "i64" if name.startswith("mem") else "double"
        KEPT.append(adapter(binding.address_of_symbol(name), kind, 3, "win64cc", ""))
        binding.add_symbol(name.upper(), KEPT[-1].address)
        code = code.replace(name.encode() + b"\0", name.upper().encode() + b"\0")
    kernel = linked(symbol, signature, code)
    KEPT.extend([kernel, adapter(kernel.address, "i64", 9, "", "win64cc")])
    return KEPT[-1] if "drive" in symbol else kernel  # Python calls the driver, and the driver calls the loops.


def main():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    kernels, texts = {}, []
    compile_loop, optimise = compiler.compile_loop, compiler._OptimisedOnce._optimize_final_module

    def noting(name, width, size, program):
        symbol, signature, code = compile_loop(name, width, size, program)
        kernels[name, width, size, program and program.digest] = symbol, signature, texts[-1]
        return symbol, signature, code

    compiler.compile_loop = noting
    compiler._OptimisedOnce._optimize_final_module = lambda own: (optimise(own), texts.append(str(own._final_module)))
    expected = uses_every_loop()
    # Linux grows a stack without being probed.
    KEPT.append(linked("f", "", emitted("define void @f() {\nret void\n}", LINUX)))
    binding.add_symbol("__chkstk", KEPT[-1].address)

    report = {"loops": sorted({name for name, *_ in kernels}), "needs": {}, "same bits": {}}
    for triple in SYSTEMS.keys() - {LINUX}:
        codes = {key: (symbol, signature, emitted(text, triple)) for key, (symbol, signature, text) in kernels.items()}
        report["needs"][triple] = sorted({name for *_, code in codes.values() for name in needed_symbols(code)})
        if triple.startswith("x86"):
            link = linked_as_on_windows if triple == WINDOWS else linked_as_on_macos
            KEPT.extend(loader._loaded.values())
            loader._loaded.update({key: link(*each) for key, each in codes.items()})
            report["same bits"][triple] = uses_every_loop() == expected
    print(json.dumps(report), flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
