"""Run the manual's examples, for the tests and for the site.

    python docs/examples.py [PAGE ...]

brings the figures and the quoted output of the Markdown pages up to date.

A page's ``python`` blocks, and the ``$ polon`` lines of its ``console`` blocks, run as one script
in an empty folder. A ``text`` block right after one of them is what it prints. An image
``figures/NAME.png`` is the file ``NAME.png`` that the page saves.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
KEPT_RUNS = "POLON_EXAMPLE_RUNS"
"""This variable names a folder in which the tests leave their runs, and the site takes them."""

_BLOCK = re.compile(
    r"^```(?P<language>python|console)\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<quoted>(?:(?!```).*\n)*)```\n)?",
    re.MULTILINE,
)
_FIGURE = re.compile(r"\]\(figures/([\w-]+\.png)\)")
_END_OF_BLOCK = "--- end of block ---"


@dataclass(frozen=True)
class Page:
    path: Path

    @property
    def text(self):
        return self.path.read_text(encoding="utf-8")

    @property
    def blocks(self):
        return list(_BLOCK.finditer(self.text))

    @property
    def figures(self):
        return _FIGURE.findall(self.text)

    @property
    def shows_results(self):
        return bool(self.figures) or any(block["quoted"] is not None for block in self.blocks)

    def script(self):
        lines = ["import subprocess as _subprocess"]
        for block in self.blocks:
            if block["language"] == "python":
                lines.append(block["code"])
            else:
                for line in re.findall(r"^\$ (polon\b.*)", block["code"], re.MULTILINE):
                    command = f'"{sys.executable}" -m {line}'
                    lines.append(f"_subprocess.run({command!r}, shell=True, check=True)")
            lines.append(f"print({_END_OF_BLOCK!r}, flush=True)")
        return "\n".join(lines)

    def run(self, runs):
        """Run the examples in a folder of their own under ``runs``, and keep what they print."""
        folder = runs / self.path.stem
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "work").mkdir(parents=True)
        (folder / "page.py").write_text(self.script(), encoding="utf-8")
        settings = {
            "MPLBACKEND": "agg",
            "MATPLOTLIBRC": str(DOCS / "matplotlibrc"),
            "POLON_CACHE_DIR": str(folder / "cache"),
            "PYTHONUTF8": "1",
        }
        ran = subprocess.run(
            [sys.executable, folder / "page.py"],
            cwd=folder / "work",
            env=os.environ | settings,
            capture_output=True,
            encoding="utf-8",
        )
        if ran.returncode:
            raise RuntimeError(f"An example in {self.path.name} failed:\n{ran.stderr}")
        if missing := [name for name in self.figures if not self.figure(runs, name).exists()]:
            raise RuntimeError(f"{self.path.name} shows {missing}, which its examples do not save.")
        (folder / "printed.txt").write_text(ran.stdout, encoding="utf-8")

    def has_run(self, runs):
        return (runs / self.path.stem / "printed.txt").exists()

    def figure(self, runs, name):
        return runs / self.path.stem / "work" / name

    def printed(self, runs):
        """What each block printed."""
        text = (runs / self.path.stem / "printed.txt").read_text(encoding="utf-8")
        return text.split(_END_OF_BLOCK + "\n")[:-1]

    def updated(self, runs):
        """The page's text, with the output of this run."""
        text = self.text
        for block, output in reversed(list(zip(self.blocks, self.printed(runs), strict=True))):
            if block["quoted"] is not None:
                text = text[: block.start("quoted")] + output + text[block.end("quoted") :]
        return text


def main(paths):
    with tempfile.TemporaryDirectory() as folder:
        runs = Path(folder)
        for page in (page for page in map(Page, paths) if page.shows_results):
            page.run(runs)
            page.path.write_text(page.updated(runs), encoding="utf-8")
            for name in page.figures:
                shutil.copyfile(page.figure(runs, name), DOCS / "figures" / name)


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]] or PAGES)
