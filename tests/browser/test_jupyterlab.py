from course import FOLDER, cells

LESSON = "04-complementarities-in-real-data.ipynb"


def show(page, text):
    """Scroll to the code cell that holds the text, and return its outputs."""
    page.evaluate(
        """text => {
            const notebook = jupyterapp.shell.currentWidget.content;
            const holds = cell => cell.model.sharedModel.getSource().includes(text);
            return notebook.scrollToItem(notebook.widgets.findIndex(holds), 'start');
        }""",
        text,
    )
    return page.locator(".jp-CodeCell", has_text=text).first.locator(".jp-OutputArea")


def test_pictures_show_before_a_run_and_sliders_redraw_after_it(lab):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    page = lab(LESSON)
    sliders = [c.source for c in cells(FOLDER / LESSON, "code") if "explore(" in c.source]
    names = [source.split(",")[0] for source in sliders]
    expect(show(page, names[0]).locator(".jp-RenderedImage img")).to_be_visible()

    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    expect(show(page, "ratings_fit = ")).to_contain_text("95% robust set")
    for name in names:
        output = show(page, name)
        picture, handles = output.locator("img.widget-image"), output.locator(".noUi-handle")
        expect(picture).to_be_visible()
        for handle in handles.all():
            before = picture.get_attribute("src")
            handle.press("ArrowLeft")
            expect(picture).not_to_have_attribute("src", before)
        assert handles.count() and picture.evaluate("img => img.decode().then(() => img.width)") > 0
