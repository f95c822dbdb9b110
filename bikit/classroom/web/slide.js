// What a slide does in both kinds of deck. It is a plain script, since a page on disk can load no module.
globalThis.bikitSlide = {
  // Shrink a slide's content until all of it shows.
  fit(slide) {
    const overflows = () => slide.scrollHeight > slide.clientHeight + 1 || slide.scrollWidth > slide.clientWidth + 1;
    slide.style.removeProperty("--zoom");
    for (let zoom = 0.95; zoom > 0.2 && overflows(); zoom *= 0.95) slide.style.setProperty("--zoom", zoom);
  },

  // The arrows turn the slide, as a clicker needs. With Tab and Shift they work the slide's controls.
  // Returns whether the key was one of these.
  steer(event, slide) {
    const controls = [...slide.querySelectorAll(".noUi-handle, input, select, button, summary, a[href]:not(.jp-InternalAnchorLink)")];
    const here = controls.indexOf(slide.ownerDocument.activeElement);
    if (event.key === "Tab") {
      controls.at(event.shiftKey ? Math.max(here, 0) - 1 : (here + 1) % controls.length)?.focus();
    } else if (event.shiftKey && /^Arrow(Left|Right)/.test(event.key)) {
      const slider = [controls[here], ...controls].find((control) => control?.matches(".noUi-handle, [type=range]"));
      slider?.focus();
      if (slider?.type === "range") {
        slider.stepUp(event.key === "ArrowRight" ? 1 : -1);
        slider.dispatchEvent(new Event("input", { bubbles: true }));
      } else slider?.dispatchEvent(new KeyboardEvent("keydown", { key: event.key }));
    } else return false;
    event.preventDefault();
    event.stopPropagation();
    return true;
  },
};
