// The Present button of JupyterLab. It draws one slide's cells again on a screen that covers the
// page, so the notebook is left as it is, and a slider there is a second view of the notebook's.
// JupyterLab loads this file as it stands: there is nothing to build.
(() => {
  const STYLE = new URL("deck.css", document.currentScript.src);
  const STEPS = { " ": 1, ArrowRight: 1, ArrowDown: 1, PageDown: 1, ArrowLeft: -1, ArrowUp: -1, PageUp: -1,
    Home: -Infinity, End: Infinity };
  const reached = new WeakMap(); // for each notebook, the slide at which its lecture stopped

  // The cells of each slide. A fragment repeats the slide so far, with itself added.
  function slidesOf(notebook) {
    const slides = [];
    for (const cell of notebook.model.cells) {
      const kind = cell.getMetadata("slideshow")?.slide_type;
      if (kind === "skip" || kind === "notes") continue;
      if (kind === "slide" || kind === "subslide" || !slides.length) slides.push([]);
      else if (kind === "fragment") slides.push([...slides.at(-1)]);
      slides.at(-1).push(cell);
    }
    return slides;
  }

  // Draw a cell with JupyterLab's own renderers. Code that has an output stays in the notebook.
  function drawCell(cell, rendermime, slide) {
    const source = cell.sharedModel.getSource();
    const count = cell.outputs?.length ?? 0;
    const parts = Array.from({ length: count }, (_, k) => cell.outputs.get(k));
    if (cell.type === "markdown") {
      parts.push(rendermime.createModel({ data: { "text/markdown": source } }));
    } else if (!count || cell.getMetadata("tags")?.includes("show-code")) {
      slide.append(Object.assign(document.createElement("pre"), { className: "code", textContent: source }));
    }
    return parts.flatMap((part) => {
      const type = rendermime.preferredMimeType(part.data, part.trusted ? "any" : "ensure");
      if (!type) return [];
      const view = rendermime.createRenderer(type);
      view.constructor.attach(view, slide);
      view.node.className = type === "text/html" ? "output" : "bikit-part";
      return { view, drawn: view.renderModel(part) };
    });
  }

  function present(panel) {
    const screen = Object.assign(document.createElement("div"), { className: "bikit-screen", tabIndex: -1 });
    screen.innerHTML = `<div class="bikit-slide"></div><nav><button aria-label="Previous slide">‹</button><span></span><button
      aria-label="Next slide">›</button><button aria-label="Leave the slides">×</button></nav>`;
    const slide = screen.firstChild, slides = slidesOf(panel.content), listening = new AbortController();
    let parts = [];

    function clear() {
      parts.forEach((part) => part.view.dispose());
      slide.replaceChildren();
    }

    function move(step) {
      const k = Math.max(0, Math.min(slides.length - 1, (reached.get(panel) ?? 0) + step));
      reached.set(panel, k);
      clear();
      const own = (parts = (slides[k] ?? []).flatMap((cell) => drawCell(cell, panel.content.rendermime, slide)));
      screen.querySelector("nav span").textContent = `${k + 1} / ${slides.length}`;
      screen.ariaBusy = true;
      screen.focus();
      Promise.allSettled(own.map((part) => part.drawn)).then(() => (screen.ariaBusy = own !== parts));
    }

    function leave() {
      listening.abort();
      clear();
      screen.remove();
      panel.content.activate();
    }

    // No key gets through to the notebook behind, where it could edit a cell unseen.
    function press(event) {
      const widget = event.target.closest?.(".bikit-slide .jupyter-widgets");
      const typing = widget && event.target.matches("input, select, textarea, button");
      const sliding = widget && /Arrow(Left|Right)/.test(event.key);
      if (event.key === "Tab") return focusNextControl(event);
      if (sliding || (typing && !/^(Page|Escape)/.test(event.key))) return;
      event.stopPropagation();
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key === "Escape") leave();
      else if (event.key === "f") document.documentElement.requestFullscreen();
      else if (event.key in STEPS) move(event.key === " " && event.shiftKey ? -1 : STEPS[event.key]);
      else return;
      event.preventDefault();
    }

    function focusNextControl(event) {
      const controls = [...slide.querySelectorAll(".noUi-handle, input, select, button")];
      const here = controls.indexOf(document.activeElement);
      controls.at(event.shiftKey ? Math.max(here, 0) - 1 : (here + 1) % controls.length)?.focus();
      event.preventDefault();
      event.stopPropagation();
    }

    const fit = () => screen.style.setProperty("--scale", Math.min(innerWidth / 1280, innerHeight / 720));
    const [back, on, close] = screen.querySelectorAll("nav button");
    [back.onclick, on.onclick, close.onclick] = [() => move(-1), () => move(1), leave];
    addEventListener("keydown", press, { capture: true, signal: listening.signal });
    addEventListener("resize", fit, { signal: listening.signal });
    document.body.append(screen);
    fit();
    move(0);
  }

  const plugin = {
    id: "bikit-deck:button",
    autoStart: true,
    activate(app) {
      document.head.append(Object.assign(document.createElement("link"), { rel: "stylesheet", href: STYLE }));
      app.commands.addCommand("bikit:present", {
        label: "Present",
        caption: "Show this notebook as slides",
        execute: () => present(app.shell.currentWidget),
      });
    },
  };
  (window._JUPYTERLAB ??= {})["bikit-deck"] = {
    init() {},
    get: async () => () => ({ __esModule: true, default: plugin }),
  };
})();
