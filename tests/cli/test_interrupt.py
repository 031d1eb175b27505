import subprocess
import sys

from tests.support.processes import ROOT

PROGRAM = """
import sys, time
from sweeps.cli import catalogue, console

class Interrupted:
    def __del__(self):
        raise KeyboardInterrupt

def work(options):
    Interrupted()
    time.sleep(30)
    return 0

catalogue.list_all, sys.argv = work, ["psim", "list"]
console()
"""


def test_an_interrupt_that_lands_in_a_destructor_still_ends_the_command():
    ended = subprocess.run([sys.executable, "-c", PROGRAM], cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 130 and "Traceback" not in ended.stderr
