import logging
import os
import subprocess
import sys
import time
from functools import partial

import numba
import pytest
from numba.core import event

from sirp_core import evaluate, solve
from sirp_core.engines import loader
from sirp_core.engines.compiling import kernel
from tests.instances import network

PARTS = """
import os
from pathlib import Path

from numba.core import event

from sirp_core.engines.compiling import entry_kernel


@entry_kernel
def double(x):
    return 2 * x


def part():
    with event.install_recorder("numba:compile") as compiled:
        assert double(2) == 4
    if compiled.buffer:
        with Path(__file__).with_name("compilers").open("a") as compilers:
            print(os.getpid(), file=compilers)
"""
LOAD = """
import logging, os, parts
from sirp_core.engines import loader

logging.basicConfig(level=logging.INFO)
print(os.getpid(), loader.load([parts.part]))
"""


@pytest.mark.slow
def test_processes_that_start_together_compile_a_part_once_and_later_ones_not_at_all(tmp_path):
    (tmp_path / "parts.py").write_text(PARTS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    start = partial(subprocess.Popen, [sys.executable, "-c", LOAD], cwd=tmp_path, env=environment, **pipes)

    together = [process.communicate() for process in [start(), start()]]
    later, said_later = start().communicate()

    (compiler,) = (tmp_path / "compilers").read_text().split()
    assert compiler not in [printed.split()[0] for printed, _ in together]
    assert any("0 of 1 parts done" in said for _, said in together)
    assert (later.split()[1], said_later) == ("0.0", "")


def test_a_process_in_the_background_ends_with_its_block():
    with loader.in_background(partial(time.sleep, 600)) as process:
        assert process.poll() is None
    assert process.returncode == 1


def test_a_kernel_is_compiled_once_whatever_constants_it_is_given():
    @kernel
    def signed(x, sign, flip):
        return -sign * x if flip else sign * x

    with event.install_recorder("numba:compile") as compiled:
        assert numba.njit(lambda x: signed(x, 1, False) + signed(x, 3, True))(5) == -10
    started = [each.data["dispatcher"].__name__ for _, each in compiled.buffer if each.is_start]
    assert started.count("signed") == 1


@pytest.mark.parametrize("sites", [5, 14, 40])
def test_a_solve_needs_no_kernel_but_those_that_are_loaded_for_its_size(sites, caplog):
    instance = network(sites, periods=3, scenarios=3)
    loader.load_engines(["periodic"], sites)
    with caplog.at_level(logging.INFO, loader.log.name), event.install_recorder("numba:compile") as compiled:
        assert evaluate(instance, solve(instance, work_limit=0.5, threads=1)).feasible
    assert not compiled.buffer
    assert not caplog.records


def test_the_clock_engine_imports_no_pyomo():
    imports = "import sys, sirp_core.engines.clock.engine, sirp_core.engines.clock.toy"
    subprocess.run([sys.executable, "-c", f"{imports}; assert 'pyomo' not in sys.modules"], check=True)
