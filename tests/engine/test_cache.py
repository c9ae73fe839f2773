"""Kernels kept on disk."""

import os

import numpy as np
import pytest

from spn.engine.codegen import cache, ir, jit
from spn.engine.codegen.ir import Bool, Real
from spn.engine.codegen.memory import Field


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SPN_CACHE", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


@pytest.fixture
def compilations(monkeypatch):
    """Grows with each compilation."""
    seen, optimise = [], jit._optimise
    monkeypatch.setattr(jit, "_optimise", lambda *given: seen.append(optimise(*given)))
    return seen


def value(function):
    """Of a function of the C library at 2, as a new process would find it."""
    with ir.Unit() as unit:
        x = Field(Real)

        def entry():
            x.value = ir.libm(function, x.value)
            return Bool(False)

        ir.function(entry, Bool, name=jit.ENTRY)
    jit._start.cache_clear()
    jit.Code.of(unit).compile()(buffer := np.array([2.0]))
    return buffer[0]


def test_a_kernel_is_compiled_once_for_each_version(folder, compilations, monkeypatch):
    assert [value("log"), value("exp"), value("log")] == pytest.approx(
        [np.log(2), np.e**2, np.log(2)]
    )
    assert len(compilations) == 2
    monkeypatch.setattr(jit, "__version__", "another")
    assert value("log") == pytest.approx(np.log(2))
    assert len(compilations) == 3


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_file_is_replaced(folder, compilations, damage):
    value("exp")
    (other,) = folder.iterdir()
    value("log")
    (file,) = set(folder.iterdir()) - {other}
    data = file.read_bytes()
    flipped = data[:200] + bytes([data[200] ^ 1]) + data[201:]
    forms = {"empty": b"", "cut": data[:-9], "flipped": flipped, "swapped": other.read_bytes()}
    file.write_bytes(forms[damage])
    assert [value("log"), value("log")] == pytest.approx([np.log(2)] * 2)
    assert len(compilations) == 3


@pytest.mark.skipif(os.name != "posix", reason="needs Unix permissions")
def test_a_folder_that_others_can_write_to_is_not_used(folder, compilations):
    value("log")
    folder.chmod(0o777)
    assert value("log") == pytest.approx(np.log(2))
    assert len(compilations) == 2


@pytest.mark.parametrize("setting", ["", "file/below"])
def test_without_a_folder_it_compiles_each_time(tmp_path, monkeypatch, compilations, setting):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setenv("SPN_CACHE", setting and str(tmp_path / setting))
    assert [value("log"), value("log")] == pytest.approx([np.log(2)] * 2)
    assert len(compilations) == 2 and os.listdir() == ["file"]


def test_the_oldest_files_make_room_and_no_others(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST", 4)
    folder.mkdir(0o700)
    (folder / "notes.txt").touch()
    for i in range(5):
        cache.write(str(i), b"code")
        for file in folder.iterdir():
            os.utime(file, (0, file.stat().st_mtime - 10))
    assert [cache.read(str(i)) for i in range(5)] == [None, None, *[b"code"] * 3]
    assert (folder / "notes.txt").exists()
