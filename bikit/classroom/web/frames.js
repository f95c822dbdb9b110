// Sliders with no kernel: each setting has a file, named by the sliders' positions.
document.addEventListener("input", (event) => {
  const figure = event.target.closest(".bikit-sliders");
  if (!figure) return;
  const sliders = [...figure.querySelectorAll("input")];
  for (const slider of sliders) {
    const value = JSON.parse(slider.dataset.values)[slider.value];
    slider.nextElementSibling.value = value;
    slider.setAttribute("aria-valuetext", value);
  }
  const name = sliders.map((slider) => slider.value).join("-");
  const frame = (figure.wanted = new Image());
  figure.dataset.state = "Loading…";
  frame.onload = () => {
    if (frame !== figure.wanted) return;
    figure.querySelector("img").src = frame.src;
    delete figure.dataset.state;
  };
  frame.onerror = () => {
    if (frame === figure.wanted) figure.dataset.state = "This picture could not be loaded. Move a slider to try again.";
  };
  frame.src = `${figure.dataset.frames}/${name}.webp`;
});
