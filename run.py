"""Set bikit up in .venv and run it. Needs only Python 3.11 or newer.

python3 run.py lab       open the lessons in JupyterLab
python3 run.py test      run the tests and every lesson
python3 run.py refresh   re-execute and clean the lessons

Further arguments go to JupyterLab, to pytest, or name the notebooks to refresh.
`test --long` adds the long Monte Carlo checks and the browser tests.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")

LAB = [
    "jupyterlab",
    f"--ServerApp.root_dir={ROOT / 'lessons'}",
    f"--LabApp.app_settings_dir={ROOT / 'binder'}",  # its overrides.json turns off the news prompt
]

# command: (extras it needs, arguments of `python -m`)
COMMANDS = {
    "lab": ("lessons", LAB),
    "test": ("lessons,test", ["pytest", "-n", "2", "--dist", "loadfile"]),
    "refresh": ("lessons", ["bikit.classroom"]),
}


def install(extras: str) -> None:
    """Create the environment and install into it, unless it is already up to date."""
    copied = sorted(ROOT.glob("bikit/classroom/web/**/*.*"))  # even by an editable install
    recipe = b"".join(file.read_bytes() for file in [ROOT / "pyproject.toml", *copied])
    recipe += f"{ROOT}{extras}".encode()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing bikit in {ENVIRONMENT}. The first time takes a few minutes.", flush=True)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [str(PYTHON), "-m", "pip", "install", "--editable", f".[{extras}]"]
    if subprocess.call(pip, cwd=ROOT):
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"bikit needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    if len(sys.argv) < 2 or sys.argv[1] not in COMMANDS:
        print(__doc__)
        return 0 if sys.argv[1:] in (["-h"], ["--help"]) else 2
    extras, module = COMMANDS[sys.argv[1]]
    install(extras)
    if sys.argv[1] == "lab" and hasattr(os, "geteuid") and os.geteuid() == 0:
        module = [*module, "--allow-root"]  # containers have no other user
    path = os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", "")])
    process = subprocess.Popen(
        [str(PYTHON), "-m", *module, *sys.argv[2:]], cwd=ROOT, env={**os.environ, "PATH": path}
    )
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            continue  # the child got the same interrupt, and JupyterLab asks before it stops


if __name__ == "__main__":
    sys.exit(main())
