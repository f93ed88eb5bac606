import json
import os
import pty
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from sirp_core import Fleet, write_instance
from sirp_core.engines.periodic.engine import ensure_compiled
from tests.instances import network

pytestmark = pytest.mark.slow
MAIN = "import sys\nfrom sirp_ui.cli import main\ntry: main()\nfinally: assert 'prefect' not in sys.modules"


@pytest.fixture
def files(tmp_path):
    ensure_compiled()
    return tmp_path / "instance.json", tmp_path / "plan.json"


def test_solve_then_evaluate_an_edited_plan(files, sirp):
    instance, out = files
    write_instance(network(4), instance)
    assert sirp("solve", instance, "--out", out)[0] == 0
    plan = json.loads(out.read_text())
    status, printed = sirp("evaluate", instance, out, "--routes")
    assert (plan["format"], plan["status"], status) == ("sirp-plan/1", "optimal", 0)
    assert f"{plan['objective']:.4f}" in printed

    plan["routes"][0]["stops"][0]["quantity"] = 9999
    out.write_text(json.dumps(plan))
    status, printed = sirp("evaluate", instance, out)
    assert (status, "above the vehicle capacity" in printed) == (2, True)


def test_an_infeasible_instance_still_gets_its_plan_file(files, sirp):
    base = network(4)
    strict = replace(base.sites, shortage_cost=np.full(4, np.inf))
    write_instance(replace(base, sites=strict, fleet=Fleet(0, 1.0), transshipment=None), files[0])
    status, printed = sirp("solve", files[0], "--out", files[1])
    assert (status, "is short of" in printed) == (3, True)
    assert json.loads(files[1].read_text())["status"] == "infeasible"


def test_mistakes_get_a_message(files, sirp):
    write_instance(network(4), files[0])
    for arguments, words in (([files[1]], "cannot be read"), ([files[0], "--out", files[0]], "is the instance file")):
        status, printed = sirp("solve", *arguments)
        assert (status, words in printed) == (2, True)


def test_a_terminal_shows_progress_and_ctrl_c_writes_the_best_plan(files):
    write_instance(network(60), files[0])
    screen, terminal = pty.openpty()
    command = [sys.executable, "-c", MAIN, "solve", files[0], "--out", files[1], "--time-limit", "3600"]
    process = subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    try:
        shown = b""
        while not all(word in shown for word in (b"best plan", b"bound", b"gap")):
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 0
    finally:
        process.kill()
        os.close(screen)
    assert json.loads(files[1].read_text())["routes"]
