"""Compile the kernels, and keep the machine code. This runs in a process of its own, so no job has Numba in memory."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from llvmlite import binding, ir

from kinetics_cli.kernels.arguments import KERNELS, SYMBOL_PREFIX, fields_of
from kinetics_cli.kernels.cache import cached, file_name, folders, sealed, this_machine

NOTICE = "kinetics: compiling its inner loops for this machine, which is done once and may take a minute"
KEPT_APART = "solve_fast"  # it is large, seldom needed, and called from several places
RUNTIMES = ("numba_", "NRT_", "Py", "_Py")  # the jobs that run the code have none of these to call


def _record_type(record: type) -> Any:
    from numba import from_dtype, types

    arrays = [types.Array(from_dtype(dtype), len(axes), "C") for dtype, axes in fields_of(record).values()]
    return types.BaseTuple.from_types(arrays, record)


def _unpacked(context: Any, builder: Any, record: type, table: Any) -> Any:
    """From a table as `packed` writes it. An axis of fixed length becomes a constant, so its loops are unrolled."""
    numbers = (builder.load(builder.gep(table, [ir.IntType(32)(place)])) for place in count())
    record_type, arrays = _record_type(record), []
    for array_type, (dtype, axes) in zip(record_type, fields_of(record).values(), strict=True):
        array = context.make_array(array_type)(context, builder)
        address, given = next(numbers), [next(numbers) for _ in axes]
        shape = [
            length.type(axis) if isinstance(axis, int) else length for axis, length in zip(axes, given, strict=True)
        ]
        strides = [address.type(dtype.itemsize)]
        for length in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.inttoptr(address, array.data.type)
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=dtype.itemsize, meminfo=None)
        arrays.append(array._getvalue())
    return context.make_tuple(builder, record_type, arrays)


def _entry(kernel: Callable[..., bool], records: tuple[type, ...]) -> Any:
    """The kernel as a function of one list of tables."""
    from numba import cfunc, types
    from numba.extending import intrinsic

    together = types.Tuple([_record_type(record) for record in records])

    def typed(_: Any, tables: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            each = (builder.load(builder.gep(values[0], [ir.IntType(32)(place)])) for place in range(len(records)))
            made = [_unpacked(context, builder, *pair) for pair in zip(records, each, strict=True)]
            return context.make_tuple(builder, together, made)

        return together(tables), generate

    unpack = intrinsic(typed)
    signature = types.intc(types.CPointer(types.CPointer(types.intp)))
    return cfunc(signature, error_model="numpy", _nrt=False)(lambda tables: kernel(*unpack(tables)))


def _sources() -> dict[str, Callable[..., bool]]:
    for setting in [name for name in os.environ if name.startswith("NUMBA_")]:  # meant for the user's own code
        del os.environ[setting]
    os.environ["NUMBA_OPT"] = "0"  # all is optimised at the end, once
    from kinetics_cli.kernels.source.balances import equilibrate
    from kinetics_cli.kernels.source.merson import march
    from kinetics_cli.kernels.source.radau import integrate
    from kinetics_cli.kernels.source.rates import tabulate_rates
    from kinetics_cli.kernels.source.tapes import tabulate

    return {each.__name__: each for each in (tabulate, tabulate_rates, integrate, march, equilibrate)}


def _machine_code() -> bytes:
    sources, machine, module = _sources(), this_machine(), binding.parse_assembly("")
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for name, records in KERNELS.items():
        entry = _entry(sources[name], records)
        module.link_in(binding.parse_assembly(entry.inspect_llvm()))
        # The function itself is taken, since its wrapper for C reports exceptions through Numba's runtime.
        module.get_function(entry.native_name.removeprefix("cfunc.")).name = SYMBOL_PREFIX + name
    for function in module.functions:
        if function.name.startswith(SYMBOL_PREFIX):
            function.linkage = "external"
        elif not function.is_declaration:
            function.linkage = "internal"
            function.add_function_attribute("noinline" if KEPT_APART in function.name else "alwaysinline")
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    if needed := [function.name for function in module.functions if function.name.startswith(RUNTIMES)]:
        raise RuntimeError(f"this Numba makes code that calls {needed[0]}")
    code: bytes = machine.emit_object(module)
    return code


@contextmanager
def _our_turn() -> Iterator[Path | None]:
    """The first folder that can be written in, once no other job is compiling there."""
    for folder in folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = (folder / "kernels.lock").open("w")
        except OSError:
            continue
        with lock:
            if sys.platform != "win32":
                import fcntl

                with suppress(OSError):  # where there are no locks, the work is only done twice
                    fcntl.flock(lock, fcntl.LOCK_EX)
            yield folder
        return
    yield None


def _obtained() -> bytes:
    with _our_turn() as folder:
        if code := cached():
            return code
        print(NOTICE, file=sys.stderr, flush=True)
        code = _machine_code()
        if folder:
            with suppress(OSError):  # a file that is left short is known by its seal
                (folder / file_name()).write_bytes(sealed(code))
        return code


def main() -> None:
    """Write the sealed code to standard output, or else what went wrong."""
    try:
        output = sealed(_obtained())
    except (Exception, KeyboardInterrupt) as error:
        output = f"{type(error).__name__}: {error}".encode()
    with suppress(OSError):  # the job may have ended meanwhile
        sys.stdout.buffer.write(output)
        sys.stdout.flush()
    os._exit(0)
