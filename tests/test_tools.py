"""The documented tools. Most take too long to run here, but none may be broken by a change to what it imports."""

import subprocess
import sys
from pathlib import Path

from launch import TOOLS

FOLDER = Path(__file__).parents[1] / "tools"


def test_every_tool_has_its_command_and_can_be_imported():
    assert {path.stem for path in FOLDER.glob("*.py")} == {"launch", *TOOLS}
    program = f"import {', '.join(TOOLS.values())}"
    done = subprocess.run([sys.executable, "-c", program], cwd=FOLDER, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
