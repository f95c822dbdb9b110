from course import FOLDER, cells

import bikit as bk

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


def test_a_reader_uploads_her_own_file_and_the_lesson_uses_it(lab, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    rows = bk.akm.simulate.wages(bk.network.simulate.mobility(300, 12, 0.5)).data.frame
    names = {"worker": "my id", "firm": "plant", "wage": "log wage", "period": "my year"}
    rows = rows[list(names)].rename(columns=names).astype({"plant": object})
    rows.loc[:6, "plant"] = "NA"
    rows.to_csv(tmp_path / "mine.csv", index=False)

    page = lab("16-your-own-data.ipynb")
    show(page, "frame.head()").click()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-above')")
    menus = show(page, "choice = choose_data(")
    expect(menus).to_contain_text("1,500 workers")
    with page.expect_file_chooser() as dialog:
        menus.get_by_role("button", name="Upload").click()
    dialog.value.set_files(tmp_path / "mine.csv")
    expect(menus).to_contain_text("Choose a column for: worker, firm, outcome")
    for role, column in zip(("worker", "firm", "outcome", "time"), names.values(), strict=True):
        menus.get_by_label(role, exact=True).select_option(label=column)
    expect(menus).to_contain_text("may be an id")
    menus.get_by_label("options").fill("missing={'plant': ['NA']}")
    menus.get_by_label("options").press("Enter")
    expect(menus).to_contain_text("has no log")
    menus.get_by_role("checkbox").uncheck()
    expect(menus).to_contain_text("it is used as it is")

    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    mine = bk.Panel(rows[7:], "my id", "plant", "log wage")
    estimate = bk.akm.decompose(mine, ["C(my year)"]).params["var_firm"]
    expect(show(page, "result = bk.akm.decompose(")).to_contain_text(f"{estimate:.4f}")
    expect(show(page, "bk.differencing.network_logit(")).to_contain_text(f"{mine.n_obs:,} rows")

    menus = show(page, "choice = choose_data(")
    menus.get_by_label("file", exact=True).select_option(label="example-jobs.csv")
    expect(menus).to_contain_text("1,500 workers")
