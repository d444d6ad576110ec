"""Follows a guide as its reader would: saves its files, and runs its commands and its Python."""

import os
import re
import subprocess
import sys
from pathlib import Path

from helpers import ROOT, write


def follow(name, is_wanted=lambda command: True, changes=None):
    """`changes` makes a long guide short."""
    text, script, said = (ROOT / "docs/guides" / name).read_text(), "", ""
    for old, new in (changes or {}).items():
        text = text.replace(old, new)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def run(*command):
        ended = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert ended.returncode == 0 and "Warning" not in ended.stderr, ended.stdout + ended.stderr
        return ended.stdout

    for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.DOTALL):
        if saved := re.search(r"Save .{0,20} as\s+`(\S+)`", before):
            write(saved[1], block)
        elif language == "sh":
            said += run("bash", "-ec", block) if is_wanted(block) else ""
        else:
            script += block
    return said + (run(sys.executable, write("guide.py", script)) if script else "")
