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
  figure.querySelector("img").src = `${figure.dataset.frames}/${name}.webp`;
});
