import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ndar_bayes as ndar

KERNELS = {
    "callee.py": "@inner_loop\ndef value():\n    return 1.0\n",
    "caller.py": (
        "from ndar_bayes.callee import value\n\n@compiled\ndef twice():\n    return 2 * value()\n"
    ),
}
PROGRAM = "from ndar_bayes.caller import twice; print(twice(), len(twice.stats.cache_hits))"


@pytest.mark.slow
def test_a_change_to_a_called_kernel_renews_the_callers_cache(tmp_path):
    package = tmp_path / "ndar_bayes"
    shutil.copytree(
        Path(ndar.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, source in KERNELS.items():
        (package / name).write_text(
            "from ndar_bayes.support.compilation import compiled, inner_loop\n" + source
        )

    def run():
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert [run(), run()] == [["2.0", "0"], ["2.0", "1"]]
    callee = package / "callee.py"
    callee.write_text(callee.read_text().replace("1.0", "3.0"))
    assert run() == ["6.0", "0"]
