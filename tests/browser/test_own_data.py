"""Lesson 16 as a student works it: upload, choose, export, come back the next day, Run All."""

import json

from visitor import choose, run_all

import bikit as bk

LESSON = "16-your-own-data.ipynb"
COLUMNS = {"worker": "my id", "firm": "plant", "outcome": "log_wage", "time": "my year"}
FIND = """text => {
    const notebook = jupyterapp.shell.currentWidget.content;
    const holds = cell => cell.model.sharedModel.getSource().includes(text);
    return notebook.scrollToItem(notebook.widgets.findIndex(holds), 'start');
}"""


def cell_with(page, text):
    page.evaluate(FIND, text)
    return page.locator(".jp-CodeCell", has_text=text).first


def output_of(page, text):
    return cell_with(page, text).locator(".jp-OutputArea")


def upload(page, menus, path):
    with page.expect_file_chooser() as dialog:
        menus.get_by_role("button", name="Upload").click()
    dialog.value.set_files(path)


def test_her_file_and_her_exports_survive_a_restart(lab, tmp_path):
    from playwright.sync_api import expect

    rows = bk.akm.simulate.wages(bk.network.simulate.mobility(300, 12, 0.5)).data.frame
    rows = rows[["worker", "firm", "wage", "period"]].set_axis(COLUMNS.values(), axis=1)
    rows = rows.assign(log_wage=rows["log_wage"] + 8, plant=rows["plant"].astype(str))
    rows.loc[:6, "plant"] = "NA"
    rows.to_csv(tmp_path / "mine.csv", index=False)
    (tmp_path / "large.csv").write_bytes(b"1,2,3\n" * 1_900_000)
    panel = bk.Panel(rows[7:], *COLUMNS.values())
    estimate = bk.akm.decompose(panel, ["C(my year)"]).params["var_firm"]

    page = lab(LESSON)
    cell_with(page, "frame.head()").locator(".cm-content").click()
    choose(page, "Run", "Run All Above Selected Cell")
    menus = output_of(page, "choice = choose_data(")
    expect(menus).to_contain_text("1,500 workers")
    upload(page, menus, tmp_path / "large.csv")
    expect(menus).to_contain_text("large.csv is larger than the 10 MB")
    upload(page, menus, tmp_path / "mine.csv")
    expect(menus).to_contain_text("Choose a column for: worker, firm, outcome")
    expect(menus).not_to_contain_text("large.csv")

    choose(page, "Run", "Run All Cells")  # too soon
    expect(output_of(page, "frame.head()")).to_have_text(
        "Choose a column for: worker, firm, outcome."
    )

    menus = output_of(page, "choice = choose_data(")
    for role, column in COLUMNS.items():
        menus.get_by_label(role, exact=True).select_option(label=column)
    expect(menus).to_contain_text("may be an id")
    menus.get_by_label("options").fill("missing={'plant': ['NA']}")
    menus.get_by_label("options").press("Enter")
    expect(menus).to_contain_text("it is used as it is")
    menus.get_by_role("checkbox").check()
    expect(menus).to_contain_text("may be logs already")
    menus.get_by_role("checkbox").uncheck()
    expect(menus).to_contain_text("it is used as it is")

    cell_with(page, "FOLDER = ").locator(".cm-line").first.click()
    page.keyboard.press("Home")
    page.keyboard.press("Shift+End")
    page.keyboard.insert_text('FOLDER = "results"')
    run_all(page)
    expect(output_of(page, "FOLDER = ")).to_contain_text("mine-csv-firm-effects.xlsx")
    exports = {path: path.read_bytes() for path in (lab.folder / "results").iterdir()}
    saved = json.loads(exports[lab.folder / "results" / "mine-csv-decomposition.json"])
    assert saved["diagnostics"]["source"] == "mine.csv"
    choose(page, "File", "Save Notebook")
    page.wait_for_function("!jupyterapp.shell.currentWidget.context.model.dirty")
    page.close()

    lab.restart()
    page = lab(LESSON)
    run_all(page)
    expect(output_of(page, "FOLDER = ")).to_contain_text("already exists")
    expect(output_of(page, "standard_errors=True))")).to_contain_text(f"{estimate:.4f}")
    expect(output_of(page, "event_study(")).to_contain_text("Use a longer panel")
    expect(output_of(page, "network_logit(")).to_contain_text("source: mine.csv")
    assert {path: path.read_bytes() for path in (lab.folder / "results").iterdir()} == exports

    menus = output_of(page, "choice = choose_data(")
    expect(menus.get_by_label("outcome", exact=True)).to_have_value("log_wage")
    menus.get_by_label("file", exact=True).select_option(label="example-jobs.csv")
    expect(menus).to_contain_text("1,500 workers")
    expect(menus.get_by_role("checkbox")).to_be_checked()
