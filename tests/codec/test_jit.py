import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stillwatch_codec

KERNEL = """from stillwatch_codec.jit import kernel
from stillwatch_codec.sample_part import part


@kernel
def answer():
    return part()
"""
WITH_CLASS = """from typing import NamedTuple
from stillwatch_codec.jit import kernel


class {}(NamedTuple):
    value: int


@kernel
def first(given):
    return given.value
"""
PART = "from stillwatch_codec.jit import inline\n\n\n@inline\ndef part():\n    return {}\n"
RUN = "from stillwatch_codec.sample import answer; print(answer(), sum(answer.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "stillwatch_codec"
    package.mkdir()
    for name in ("__init__.py", "errors.py", "jit.py"):
        shutil.copy(Path(stillwatch_codec.__file__).with_name(name), package)
    return package


def run(package, code):
    environment = os.environ | {"PYTHONPATH": str(package.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()


def test_a_cache_that_names_a_class_which_is_gone_is_rebuilt(package):
    for name in ("Old", "New"):
        (package / "sample.py").write_text(WITH_CLASS.format(name))
        assert run(package, f"from stillwatch_codec.sample import *; print(first({name}(7)))") == ["7"]


def test_a_cached_kernel_is_rebuilt_when_a_function_in_another_file_changes(package):
    (package / "sample.py").write_text(KERNEL)

    def answer_and_hits(value):
        (package / "sample_part.py").write_text(PART.format(value))
        return run(package, RUN)

    assert [answer_and_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
