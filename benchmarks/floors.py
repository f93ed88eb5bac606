"""Install the lowest version of each dependency that pyproject.toml allows, and run the demo on those.

    python -m benchmarks.floors [--environment DIR]

What they depend on in turn is the newest that fits. Run it with the lowest Python too. It takes some minutes, as the
solver is compiled afresh.
"""

import argparse
import os
import re
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

PROJECT = Path(__file__).parents[1]


def lowest_versions() -> list[str]:
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    return [re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in wanted]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--environment", type=Path, metavar="DIR", help="keep it here, to use again")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        environment = (options.environment or Path(scratch, "environment")).resolve()
        if not environment.exists():
            venv.create(environment, with_pip=True)
        programs = environment / ("Scripts" if os.name == "nt" else "bin")
        outside = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

        def run(program: str, *arguments: str | Path) -> None:
            if subprocess.run([programs / program, *arguments], cwd=scratch, env=outside).returncode:
                raise SystemExit(f"With the lowest versions, this failed: {program} {' '.join(map(str, arguments))}")

        run("python", "-m", "pip", "install", "--quiet", "--only-binary", ":all:", PROJECT, *lowest_versions())
        run("python", "-c", "import flows, prefect_dask, pyvrp")
        run("sirp", "demo", "demo", "--time-limit", "2")
        run("sirp", "export", "-C", "demo", "--out", "exported")
        run("sirp", "query", "-C", "demo", "SELECT if(count(*) > 0, 'planned', error('empty')) FROM latest_deliveries")
    print(f"The demo runs on {', '.join(lowest_versions())}.")


if __name__ == "__main__":
    main()
