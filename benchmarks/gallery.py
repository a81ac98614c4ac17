"""The pictures of docs/gallery.md: python -m benchmarks.gallery FOLDER [JOB ...]

This runs the commands that the page prints, in FOLDER. The stores stay there, so the pictures can
be drawn again without sampling again.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
_WIDEST = 1440  # pixels: twice the width at which the manual shows a picture


def commands_by_job():
    page = (DOCS / "gallery.md").read_text("utf-8")
    entries = re.findall(r"(?ms)^### (\S+)$.*?^```sh\n(.*?)^```", page)
    return {job: [shlex.split(line) for line in block.splitlines()] for job, block in entries}


def save_small(picture, target):
    """Copy a picture with fewer colours and pixels, so that the repository stays small."""
    image = Image.open(picture).convert("RGB")
    image.thumbnail((_WIDEST, image.height))
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def main(folder, jobs):
    folder.mkdir(parents=True, exist_ok=True)
    commands = commands_by_job()
    for job in jobs or commands:
        (picture := folder / f"{job}.png").unlink(missing_ok=True)
        for words in commands[job]:
            print("$", shlex.join(words), flush=True)
            subprocess.run([sys.executable, "-m", *words], cwd=folder, check=True)
        save_small(picture, DOCS / "gallery" / picture.name)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
