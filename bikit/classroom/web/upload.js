// Refuses, in the browser, a file that is too large for the menus' Upload button. Jupyter's server
// cuts the connection at a message of 10 MiB, so the kernel would never learn of it.
const LIMIT = 10_000_000;

function guard(input, button) {
  const refuse = (event) => {
    const file = input.files[0];
    const notice = button.closest(".bikit-menus").querySelector(".bikit-too-large");
    notice.textContent = "";
    if (!file || file.size <= LIMIT) return;
    event.stopImmediatePropagation();
    notice.textContent =
      `${file.name} is larger than the 10 MB that this button takes. Drag it into the file ` +
      "browser, beside this notebook, and run this cell again to see it in the menu.";
  };
  input.addEventListener("change", refuse, { capture: true, once: true });
}

// ipywidgets keeps its file input out of the page. We meet it only as the button clicks it.
function onClick(event) {
  const button = event.target.closest?.(".bikit-menus .widget-upload");
  if (!button) return;
  HTMLInputElement.prototype.click = function () {
    delete HTMLInputElement.prototype.click; // the usual method is inherited
    guard(this, button);
    this.click();
  };
}

window.bikitUploadGuard ??= onClick;
document.addEventListener("click", window.bikitUploadGuard, { capture: true });
