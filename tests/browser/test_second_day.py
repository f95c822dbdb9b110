"""A student runs a lesson, saves it, and comes back."""

import nbformat
import pytest
from lecturer import SLIDERS, cell, code, write
from nbformat.sign import NotebookNotary
from playwright.sync_api import expect
from visitor import KERNEL, choose, run_all

LONG_LOOP = """import os, time
from bikit._base import progress

for step in progress.steps(range(600), "step", 600):
    if os.path.exists("{name}.seen"):
        break
    time.sleep(0.2)"""
STILL = ".jp-RenderedImage img"
CAPTION = "node => getComputedStyle(node, '::after').content !== 'none' && node.dataset.bikitStill"


def save(page):
    with page.expect_response(lambda reply: "/checkpoints" in reply.url and reply.status == 201):
        choose(page, "File", "Save Notebook")


def assert_still(page, picture):
    expect(page.locator(STILL)).to_have_attribute("src", f"data:image/png;base64,{picture}")
    expect(page.locator(".noUi-handle")).to_have_count(0)
    said = page.locator(".jp-OutputArea", has=page.locator(STILL)).evaluate(CAPTION)
    assert "slope: 3" in said and "Run All Cells" in said
    assert "widget" not in page.locator(".jp-Notebook").inner_text()


@pytest.mark.parametrize("name", ["browser", "firefox"])
def test_run_save_restart_and_reopen(lab, name, request):
    browser = request.getfixturevalue(name)
    cells = [cell("slide", "## Mine"), code(SLIDERS), code(LONG_LOOP.format(name=name))]
    path = write(lab.folder / f"{name}.ipynb", cells)
    page = lab(path.name, browser)
    choose(page, "Run", "Run All Cells")
    bar = page.get_by_text("/600 [")
    expect(bar).to_be_visible()
    save(page)
    (lab.folder / f"{name}.seen").touch()
    assert "/600 [" not in path.read_text(encoding="utf-8")
    expect(bar).to_have_count(0)
    first = nbformat.read(path, 4).cells[1].outputs[0].data["image/png"]

    figure = page.locator("img.widget-image")
    before = figure.get_attribute("src")
    page.locator(".noUi-handle").press("ArrowRight")
    expect(figure).not_to_have_attribute("src", before)
    save(page)
    _, sliders, loop = nbformat.read(path, 4).cells
    assert set(sliders.outputs[0].data) == {"image/png", "text/plain"} and not loop.outputs
    left = sliders.outputs[0].data["image/png"]
    assert left != first

    page.close()
    page = lab(path.name, browser)  # the kernel is the same, so the slider is back
    expect(page.locator(".widget-readout")).to_have_text("3")
    choose(page, "Kernel", "Restart Kernel…")
    page.get_by_role("dialog").get_by_text("Restart", exact=True).click()
    assert_still(page, left)
    page.wait_for_function(f"{KERNEL}.status === 'idle' && {KERNEL}.requestKernelInfo()")

    page.close()
    lab.restart()
    page = lab(path.name, browser)
    assert_still(page, left)
    page.get_by_role("button", name="Present").click()
    expect(page.locator(".bikit-slide img")).to_be_in_viewport(ratio=0.99)
    expect(page.locator(".bikit-slide")).to_contain_text("A still picture (slope: 3)")
    page.close()


def test_a_file_saved_with_its_widgets_opens_with_no_kernel(lab):
    """Other editors save them so. Only a trusted file, such as her own, shows its widgets."""
    notebook = nbformat.read(lab.folder / "00-tour.ipynb", 4)
    notebook.cells = [next(cell for cell in notebook.cells if "explore(" in cell.source)]
    view = {"model_id": "0" * 32, "version_major": 2, "version_minor": 0}
    notebook.cells[0].outputs[0].data["application/vnd.jupyter.widget-view+json"] = view
    nbformat.write(notebook, lab.folder / "old.ipynb")
    NotebookNotary(data_dir=str(lab.home / "DATA")).sign(nbformat.read(lab.folder / "old.ipynb", 4))
    page = lab("old.ipynb")
    assert page.evaluate("jupyterapp.shell.currentWidget.content.model.cells.get(0).trusted")
    expect(page.locator(STILL)).to_be_visible()
    run_all(page)
    expect(page.locator(".noUi-handle")).to_be_visible()
    choose(page, "Kernel", "Shut Down Kernel")
    expect(page.locator(STILL)).to_be_visible()
    expect(page.locator(".noUi-handle")).to_have_count(0)
