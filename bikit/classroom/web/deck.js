// A static deck. reveal.js turns the slides, and makes the speaker's window.
const slides = [...document.querySelectorAll(".bikit-slide")];

document.addEventListener("keydown", (event) => {
  if (bikitSlide.steer(event, Reveal.getCurrentSlide().firstElementChild) || event.key === "Shift") return;
  if (event.target.type !== "range") return;
  event.target.blur(); // reveal.js takes no key while an input has the focus
  if (/^(Arrow|Page|Home|End)/.test(event.key)) event.preventDefault();
}, true);

// The speaker's window holds copies of the deck. A slider moves in all of them.
const ranges = [...document.querySelectorAll(".bikit-sliders input")];
const copies = new BroadcastChannel(location.pathname);
const tell = () => copies.postMessage(ranges.map((range) => range.value));
document.addEventListener("input", (event) => event.detail !== "copy" && tell());
copies.onmessage = ({ data }) => {
  if (data === "hello") return window === top && tell();
  ranges.forEach((range, k) => {
    if (range.value === data[k]) return;
    range.value = data[k];
    range.dispatchEvent(new CustomEvent("input", { bubbles: true, detail: "copy" }));
  });
};
if (window !== top) copies.postMessage("hello");

// The speaker's window gets the notes without our styles, or MathJax's, which hide its copy for screen readers.
const NOTES_STYLE = `<style>.speaker-controls-notes mjx-assistive-mml { display: none }
  .speaker-controls-notes mjx-container[display] { display: block; margin: 0.6em; text-align: center }
  .speaker-controls-notes img { max-width: 100% }</style>`;
for (const notes of document.querySelectorAll("aside.notes")) {
  for (const picture of notes.querySelectorAll("img")) picture.setAttribute("src", picture.src);
  notes.insertAdjacentHTML("beforeend", NOTES_STYLE);
}

// Every slide is laid out from the start, so that all are fitted before they are printed.
const ready = Reveal.initialize({
  width: 1280, height: 720, margin: 0, maxScale: 4, center: false, hash: true, slideNumber: true,
  navigationMode: "linear", controls: false, transition: "none", plugins: [RevealNotes],
  viewDistance: slides.length, mobileViewDistance: slides.length, scrollActivationWidth: null,
  pdfSeparateFragments: false, keyboard: { 116: () => document.documentElement.requestFullscreen() }, // a clicker's F5
});
addEventListener("load", async () => {
  await Promise.all([ready, MathJax.startup?.promise]);
  slides.forEach(bikitSlide.fit);
  document.body.ariaBusy = false;
});
