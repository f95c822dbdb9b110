// The Present button. It draws one slide's cells again on a screen that covers the page, so the
// notebook is left as it is, and a slider there is a second view of the notebook's.
import "../slide.js";
import { caption } from "./stills.js";

const STEPS = { " ": 1, ArrowRight: 1, ArrowDown: 1, PageDown: 1, ArrowLeft: -1, ArrowUp: -1, PageUp: -1,
  Home: -Infinity, End: Infinity };
const reached = new WeakMap(); // for each notebook, the number and the last cell of the slide last shown

const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const sourceOf = (cell) => cell.sharedModel.getSource();
const dataUrl = (type, content) =>
  type.includes("svg") && content.includes("<") ? `data:${type},${encodeURIComponent(content)}` : `data:${type};base64,${content}`;

// The cells and the notes of each slide, by the rules of _slides.py. A fragment repeats the slide so far.
function slidesOf(notebook) {
  const slides = [];
  let skipping = false;
  for (const cell of notebook.model.cells) {
    const kind = cell.getMetadata("slideshow")?.slide_type;
    const starts = kind === "slide" || kind === "subslide";
    if (starts) skipping = false;
    if (kind === "skip" && cell.type === "markdown" && sourceOf(cell).startsWith("#")) skipping = true;
    if (kind === "skip" || skipping) continue;
    if (starts || !slides.length) slides.push({ shown: [], notes: [] });
    else if (kind === "fragment") slides.push({ shown: [...slides.at(-1).shown], notes: slides.at(-1).notes });
    slides.at(-1)[kind === "notes" ? "notes" : "shown"].push(cell);
  }
  return slides.length ? slides : [{ shown: [], notes: [] }];
}

// The notebook's renderers, which here also find the pictures that were pasted into a cell.
function renderersOf(cell, rendermime) {
  const files = rendermime.resolver;
  const pasted = (url) => [url, decodeURI(url)].map((name) => cell.attachments?.get(name.replace(/^attachment:/, ""))).find(Boolean);
  const isPasted = (url) => url.startsWith("attachment:");
  const resolver = Object.assign(Object.create(files), {
    isLocal: (url, ...rest) => isPasted(url) || files.isLocal(url, ...rest),
    resolveUrl: async (url, ...rest) => (isPasted(url) ? url : files.resolveUrl(url, ...rest)),
    getDownloadUrl: async (url) => (isPasted(url) ? dataUrl(...Object.entries(pasted(url).data)[0]) : files.getDownloadUrl(url)),
  });
  return rendermime.clone({ resolver });
}

// Draw a cell at the end of a node, and again when its outputs change. Code that has an output stays in the notebook.
function drawCell(cell, rendermime, parent, onDrawn) {
  const node = parent.appendChild(element("div", { className: "bikit-part" }));
  const renderers = renderersOf(cell, rendermime);
  const views = [];

  function drawPart(part) {
    const type = renderers.preferredMimeType(part.data, part.trusted ? "any" : "ensure");
    const picture = Object.keys(part.data).find((key) => key.startsWith("image/"));
    if (picture && /^(image|text\/plain|undefined)/.test(type)) {
      node.append(element("img", { className: "figure", alt: "Figure", src: dataUrl(picture, part.data[picture]) }));
      if (caption(part)) node.append(element("p", { className: "bikit-caption", textContent: caption(part) }));
    } else if (type) {
      const view = renderers.createRenderer(type);
      views.push(view);
      view.constructor.attach(view, node);
      view.node.className = type === "text/html" ? "output" : "bikit-part";
      return view.renderModel(part);
    }
  }

  function clear() {
    views.splice(0).forEach((view) => view.dispose());
    node.replaceChildren();
  }

  function draw() {
    clear();
    const parts = Array.from({ length: cell.outputs?.length ?? 0 }, (_, k) => cell.outputs.get(k));
    const waiting = !parts.length && cell.executionState === "running";
    if (cell.type === "markdown") {
      parts.push(renderers.createModel({ data: { "text/markdown": sourceOf(cell) } }));
    } else if (cell.getMetadata("tags")?.includes("show-code") || !(parts.length || waiting)) {
      node.append(element("pre", { className: "code", textContent: sourceOf(cell) }));
    }
    if (waiting) node.append(element("p", { className: "bikit-caption", textContent: "Running…" }));
    return Promise.allSettled(parts.map(drawPart)).then(onDrawn);
  }

  const onState = (_, { name }) => name === "executionState" && !cell.outputs.length && draw();
  cell.outputs?.changed.connect(draw);
  cell.stateChanged.connect(onState);
  function dispose() {
    cell.outputs?.changed.disconnect(draw);
    cell.stateChanged.disconnect(onState);
    clear();
    node.remove();
  }
  return { drawn: draw(), dispose };
}

// The speaker's window gets a copy of notes that were typeset here, with MathJax's styles and fonts.
function copyNotes(notes, speaker) {
  const sheets = [...document.querySelectorAll("head style")].filter(({ id, textContent }) => (id + textContent).includes("MJX"));
  const rules = sheets.flatMap(({ sheet }) => [...sheet.cssRules]).map((rule) => rule.cssText).join("\n");
  const style = speaker.document.querySelector("style");
  if (style.textContent !== rules) style.textContent = rules;
  speaker.document.body.innerHTML = notes.innerHTML;
}

function openSpeaker() {
  const speaker = window.open("", "bikit-notes", "width=900,height=700");
  const style = new URL("lab.css", import.meta.url);
  speaker?.document.write(`<!doctype html><title>Speaker's notes</title><link rel="stylesheet" href="${style}"><style></style><body class="bikit-notes">`);
  speaker?.document.close();
  return speaker;
}

export function present(panel) {
  const screen = element("div", { className: "bikit-screen", tabIndex: -1 });
  screen.innerHTML = `<div><div class="bikit-slide"></div></div><aside inert></aside><nav><button aria-label="Speaker's notes">notes</button><button
    aria-label="Previous slide">‹</button><span></span><button aria-label="Next slide">›</button><button aria-label="Leave the slides">×</button></nav>`;
  const slide = screen.querySelector(".bikit-slide");
  const notes = screen.querySelector("aside");
  const slides = slidesOf(panel.content);
  const listening = new AbortController();
  const { signal } = listening;
  const stopped = reached.get(panel);
  let number = slides.findIndex(({ shown }) => shown.includes(stopped?.cell));
  if (number < 0) number = stopped?.number ?? 0;
  let cells = [];
  let speaker = null;

  function settle() {
    bikitSlide.fit(slide);
    if (speaker && !speaker.closed) copyNotes(notes, speaker);
  }

  function move(step) {
    number = Math.max(0, Math.min(slides.length - 1, number + step));
    reached.set(panel, { number, cell: slides[number].shown.at(-1) });
    const count = `${number + 1} / ${slides.length}`;
    const headline = (k) => slides[k]?.shown.slice(0, 1).map(sourceOf).join().split("\n")[0].replace(/^#+ /, "") ?? "the end";
    const draw = (some, parent) => some.map((cell) => drawCell(cell, panel.content.rendermime, parent, settle));
    cells.forEach((cell) => cell.dispose());
    notes.replaceChildren(element("header", { textContent: `${count}: ${headline(number)}` }));
    const own = (cells = [...draw(slides[number].shown, slide), ...draw(speaker ? slides[number].notes : [], notes)]);
    notes.append(element("footer", { textContent: `Next: ${headline(number + 1)}` }));
    screen.querySelector("nav span").textContent = count;
    screen.classList.remove("bikit-blank");
    screen.ariaBusy = true;
    screen.focus();
    Promise.all(own.map((cell) => cell.drawn)).then(() => (screen.ariaBusy = own !== cells));
  }

  function showNotes() {
    speaker = openSpeaker();
    speaker?.addEventListener("keydown", press, { signal });
    move(0);
  }

  function leave() {
    listening.abort();
    changes.disconnect();
    cells.forEach((cell) => cell.dispose());
    screen.remove();
    speaker?.close();
    if (document.fullscreenElement) document.exitFullscreen();
    panel.content.activate();
  }

  const blank = () => screen.classList.toggle("bikit-blank");
  const fill = () => document.documentElement.requestFullscreen().catch(() => {}); // refused from the speaker's window
  const ACTIONS = { Escape: leave, s: showNotes, b: blank, ".": blank, f: fill, F5: fill }; // clickers send "." and F5

  // No key gets through to the notebook behind, where it could edit a cell unseen.
  function press(event) {
    const typing = event.target.matches?.(".bikit-slide :is(input[type=text], input[type=number], textarea)");
    if (!event.isTrusted || (typing && !/^(Page|Escape|Tab)/.test(event.key))) return;
    if (bikitSlide.steer(event, slide)) return;
    event.stopPropagation();
    const action = ACTIONS[event.key] ?? ACTIONS[event.key.toLowerCase()];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (action) action();
    else if (event.key in STEPS) move(event.key === " " && event.shiftKey ? -1 : STEPS[event.key]);
    else return;
    event.preventDefault();
  }

  // A link to a file opens it in JupyterLab, behind the screen. One to the web opens a tab.
  function follow(event) {
    const link = event.target.closest("a[href]");
    if (link?.origin === location.origin) setTimeout(leave);
  }

  // Formulas, widgets and pictures arrive after their cell is drawn.
  const changes = new MutationObserver(settle);
  for (const node of [slide, notes]) changes.observe(node, { childList: true, subtree: true });
  screen.addEventListener("load", settle, true);
  document.fonts.addEventListener("loadingdone", settle, { signal });

  const scale = () => screen.style.setProperty("--scale", Math.min(innerWidth / 1280, innerHeight / 720));
  const clicks = [showNotes, () => move(-1), () => move(1), leave];
  screen.querySelectorAll("nav button").forEach((button, k) => (button.onclick = clicks[k]));
  slide.addEventListener("click", follow, true);
  addEventListener("keydown", press, { capture: true, signal });
  addEventListener("resize", scale, { signal });
  document.body.append(screen);
  scale();
  move(0);
}
