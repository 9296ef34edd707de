"""HiGHS leaves no threads for a forked child to hang in, and does not hold up Ctrl-C."""

import _thread
import signal
import subprocess
import sys
import threading

import pytest
from scipy import optimize

from sksubmod._utils import solver

AFTER_A_FORK = """
import multiprocessing, warnings
import numpy as np
from scipy.optimize import milp
from sksubmod import SubmodularSelector

warnings.simplefilter("ignore")
milp([1.0], integrality=[1], options={"threads": 4})
rng = np.random.default_rng(0)
X, labels = rng.normal(size=(150, 3)), rng.integers(4, size=(150, 6))

def fit():
    SubmodularSelector(20, group_limits="stratified", certify=True).fit(X, group_labels=labels)

fit()
child = multiprocessing.get_context("fork").Process(target=fit, daemon=True)
child.start()
child.join(60)
print(child.exitcode)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_can_solve_quotas():
    assert subprocess.check_output([sys.executable, "-c", AFTER_A_FORK], text=True).strip() == "0"


def test_ctrl_c_does_not_wait_for_the_solver(monkeypatch):
    released, ended = threading.Event(), []

    def slow(*_, **__):
        _thread.interrupt_main()
        ended.append(released.wait(30))

    monkeypatch.setattr(optimize, "linprog", slow)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    with pytest.raises(KeyboardInterrupt):
        solver.linprog([1.0])
    signal.signal(signal.SIGINT, before)
    assert not ended
    released.set()
