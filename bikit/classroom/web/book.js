// On a phone the contents are a drawer, which would go on hiding the place that a link leads to.
document.addEventListener("click", (event) => event.target.closest("dialog a[href]")?.closest("dialog").close());
