"""Runs the main job in an empty folder with the installed command, and checks the design it writes."""

import json
import subprocess
import sysconfig
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
PROBLEM = "examples/michaelis_menten.toml"
# Evenly spaced runs have 127.2, and the best known design 117.7.
GOOD_ENOUGH = 121


def main(folder: Path) -> None:
    def altdesign(*arguments: str) -> bytes:
        command = Path(sysconfig.get_path("scripts"), "altdesign")
        return subprocess.run([command, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE).stdout

    altdesign("examples")
    missing = {path.name for path in EXAMPLES.glob("*.*") if not (folder / "examples" / path.name).exists()}
    assert not missing, f"the package lacks the examples {missing}"
    altdesign("find", PROBLEM, "-o", "design.csv", "--seed", "1", "--report", "report.html")
    assert (folder / "report.html").stat().st_size > 0
    loss = json.loads(altdesign("evaluate", PROBLEM, "design.csv", "--seed", "2", "--json"))
    print(f"expected loss {loss['value']:.1f}, standard error {loss['standard_error']:.1f}")
    assert loss["value"] < GOOD_ENOUGH + 3 * loss["standard_error"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
