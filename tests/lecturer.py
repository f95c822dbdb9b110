"""A lesson as a lecturer might write it, with material that bikit's own lessons lack."""

from base64 import b64encode
from io import BytesIO

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image

SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="600" height="400"><circle cx="300" cy="200" r="150" fill="teal"/></svg>'  # noqa: E501
SLIDERS = """import bikit as bk
from bikit.classroom import explore

def line(slope):
    figure, ax = bk.style.figure(height=2.5)
    ax.plot([0, 1], [0, slope])
    ax.set(ylim=(0, 3))
    return figure

explore(line, slope=[1, 2, 3])"""
PICTURES = ["Pasted", "Linked", "Linked SVG", "SVG figure", "JPEG figure"]
HEADLINES = ["My lecture", *PICTURES, "Long table", "Sliders", "The end"]


def picture(kind, size, colour):
    file = BytesIO()
    Image.new("RGB", size, colour).save(file, kind)
    return file.getvalue()


def cell(kind, source, new=new_markdown_cell, **more):
    return new(source, metadata={"slideshow": {"slide_type": kind}}, **more)


def code(source, kind=""):
    return cell(kind, source, new_code_cell)


def write(path, cells):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


def lecture(folder):
    """Write it, not yet run, with the files that it links to."""
    (folder / "my figures").mkdir()
    (folder / "my figures" / "tall one.png").write_bytes(picture("png", (900, 1600), "orange"))
    (folder / "my figures" / "photo.jpg").write_bytes(picture("jpeg", (800, 600), "purple"))
    (folder / "disc.svg").write_text(SVG)
    pasted = {"image.png": {"image/png": b64encode(picture("png", (2400, 1400), "red")).decode()}}
    cells = [
        cell("slide", "# My lecture\n\nGo on to [the tour](00-tour.ipynb)."),
        cell("notes", "Say that the share is $\\frac{1}{2}$, and slowly."),
        code("import pandas as pd\nfrom IPython.display import SVG, Image", "skip"),
        cell("slide", "## Pasted\n\nSee:\n![image.png](attachment:image.png)", attachments=pasted),
        cell("slide", "## Linked\n\n![tall](my%20figures/tall%20one.png)\n\nWords below it."),
        cell("slide", '## Linked SVG\n\n<img src="disc.svg" width="500">'),
        cell("slide", "## SVG figure"),
        code("SVG('disc.svg')"),
        cell("skip", "## Left out"),
        code("print('left', 'out')"),
        cell("notes", "These notes are left out."),
        cell("slide", "## JPEG figure"),
        code("Image('my figures/photo.jpg')"),
        cell("slide", "## Long table"),
        code("pd.DataFrame({'share': [k / 8 for k in range(30)], 'rows': range(1000, 1030)})"),
        cell("slide", "## Sliders"),
        code(SLIDERS),
        cell("slide", "## The end"),
    ]
    return write(folder / "my-lecture.ipynb", cells)
