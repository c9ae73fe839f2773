"""From a finished `Unit` to a function that Python can call without holding the GIL."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from spn import deadline
from spn.engine.codegen import cache
from spn.engine.codegen.ir import Unit
from spn.engine.codegen.memory import Buffer
from spn.version import __version__

ENTRY = "entry"
_LOCK = threading.Lock()  # LLVM's global context is not thread-safe
_HUGE = 2_500_000  # characters of IR, past which optimising takes longer than it is likely to save


@dataclass(frozen=True)
class Code:
    """A program as plain data, which can be sent to another process."""

    text: str
    table: NDArray[np.int32]
    arena: int | None = None  # where the part of the buffer that can grow starts, if it is used
    lanes: int = 1  # streams that one call can take turns on

    @classmethod
    def of(cls, unit: Unit, arena: int | None = None, lanes: int = 1) -> "Code":
        return cls(str(unit.module), np.array(unit.table, np.int32), arena, lanes)

    def compile(self, optimised: bool = True) -> Callable[[Buffer], None]:
        """The routine named `ENTRY`. Programs that differ only in their tables compile once.

        If not `optimised`, it is ready about six times as soon, and runs that much slower.
        """
        compiling = _start(self.text, 2 if optimised and len(self.text) < _HUGE else 0)
        while not compiling.done():
            deadline.check()
            wait([compiling], 0.05)
        engine, entry = compiling.result()
        table = self.table.ctypes.data

        def call(buffer: Buffer, _alive: object = (engine, self.table)) -> None:
            entry(buffer.ctypes.data, table)

        return call


def busy() -> bool:
    """Whether a compilation is going on, which would keep the process from ending."""
    return _LOCK.locked()


@lru_cache(maxsize=64)
def _start(text: str, level: int) -> Future[tuple[Any, Any]]:
    """LLVM cannot be interrupted, so it works in a thread that a deadline can leave behind."""
    compiled = Future[tuple[Any, Any]]()

    def work() -> None:
        try:
            with _LOCK:
                found = _compile(text, level)
        except Exception as error:
            compiled.set_exception(error)
        else:
            compiled.set_result(found)

    threading.Thread(target=work).start()
    return compiled


def _compile(text: str, level: int) -> tuple[Any, Any]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, processor = llvm.Target.from_default_triple(), (llvm.get_host_cpu_name(), _features())
    machine = target.create_target_machine(*processor, opt=level, jit=True)
    key = " ".join([__version__, llvmlite.__version__, target.triple, *processor, str(level), text])
    code = cache.read(key)
    module = llvm.parse_assembly("" if code else text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    if not code:
        _optimise(module, machine, level)
    engine = llvm.create_mcjit_compiler(module, machine)
    if code:
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    else:
        engine.set_object_cache(lambda _, made: cache.write(key, made))
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_void_p, ctypes.c_void_p)
    return engine, signature(engine.get_function_address(ENTRY))


def _optimise(module: Any, machine: Any, level: int) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=min(level, 1))
    tuning.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)


def _features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every platform
        return ""
