"""Where kernels are kept. A file in a folder's place stands for "read-only", even for root."""

import importlib.util
import os
import sys

import numba
import numpy as np
import pytest

from mrfseg_bids.engine import kernel_cache

SOURCE = """
from mrfseg_bids.engine.jit import kernel

@kernel
def scale(value):
    return value * {factor}
"""


@pytest.fixture
def places(tmp_path, monkeypatch):
    names = ("prebuilt", "package", "home", "tmp")
    places = {name: tmp_path / name for name in names}
    places["tmp"].mkdir()
    monkeypatch.setattr(kernel_cache, "PREBUILT", places["prebuilt"])
    monkeypatch.setattr(kernel_cache, "_IN_PACKAGE", places["package"] / "__pycache__")
    monkeypatch.setenv("TMPDIR", str(places["tmp"]))
    monkeypatch.setenv("HOME", str(places["home"]))
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    return places


@pytest.fixture
def compiles(places, tmp_path, monkeypatch):
    """Import a kernel afresh and call it. Returns whether it had to be compiled."""

    def call(value=3, factor=2):
        path = tmp_path / "scaling.py"
        path.write_text(SOURCE.format(factor=factor))
        module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("s", path))
        monkeypatch.setitem(sys.modules, "s", module)
        exec(compile(path.read_text(), path, "exec"), vars(module))
        assert module.scale(value) == value * factor
        return bool(module.scale.stats.cache_misses)

    return call


def kernels(folder):
    return list(folder.rglob("*.kernel"))


@pytest.mark.parametrize(
    ("closed", "used"), [([], "package"), (["package"], "home"), (["package", "home"], "tmp")]
)
def test_it_compiles_once(places, compiles, closed, used):
    for name in closed:
        places[name].touch()
    assert [compiles(), compiles()] == [True, False]
    assert len(kernels(places[used])) == 1


def test_the_users_folder_stands_alone(places, compiles, tmp_path, monkeypatch):
    compiles()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert [compiles(), compiles()] == [True, False]
    assert len(kernels(tmp_path / "chosen")) == 1


def test_a_read_only_folder_is_read(places, compiles, monkeypatch):
    compiles()
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda folder: False)
    assert not compiles()


def test_a_temporary_folder_that_others_can_write_is_shunned(places, compiles, caplog):
    places["package"].touch()
    places["home"].touch()
    compiles()
    (places["tmp"] / f"mrfseg-kernels-{os.getuid()}").chmod(0o777)
    kernel_cache._warn_unsaved.cache_clear()
    assert [compiles(), compiles()] == [True, True]
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1


def test_nowhere_to_write(places, compiles, caplog):
    places["tmp"].rmdir()
    for path in places.values():
        path.touch()
    kernel_cache._warn_unsaved.cache_clear()
    assert compiles()
    assert "cannot be saved" in caplog.text


def test_other_types_source_and_versions_compile_anew(compiles, monkeypatch):
    assert [compiles(), compiles(np.float32(1.5)), compiles()] == [True, True, False]
    assert [compiles(factor=5), compiles(factor=5)] == [True, False]
    monkeypatch.setattr(numba, "__version__", "99")
    assert compiles(factor=5)


def test_a_damaged_file_is_replaced(places, compiles):
    compiles()
    (path,) = kernels(places["package"])
    path.write_bytes(path.read_bytes()[:-100])
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize(
    ("lacking", "targets"),
    [("avx512f", ["x86-64-v3", "x86-64-v2"]), ("avx2", ["x86-64-v2"]), ("sse4.2", [])],
)
def test_portable_code_needs_its_features(monkeypatch, lacking, targets):
    features = dict.fromkeys(kernel_cache.PORTABLE_TARGETS["x86-64-v3"], True) | {lacking: False}
    monkeypatch.setattr(kernel_cache, "get_host_cpu_features", lambda: features)
    assert kernel_cache.portable_targets.__wrapped__() == targets
