// bikit's JupyterLab extension. JupyterLab loads these files as they stand: there is nothing to build.
(() => {
  const beside = (name) => new URL(name, HERE).href;
  const HERE = document.currentScript.src;

  async function plugin() {
    const [{ present }, { keepStills }] = await Promise.all([import(beside("present.js")), import(beside("stills.js"))]);
    return {
      id: "bikit-deck:button",
      autoStart: true,
      activate(app) {
        document.head.append(Object.assign(document.createElement("link"), { rel: "stylesheet", href: beside("lab.css") }));
        app.docRegistry.addWidgetExtension("Notebook", { createNew: keepStills });
        app.commands.addCommand("bikit:present", {
          label: "Present",
          caption: "Show this notebook as slides",
          execute: () => present(app.shell.currentWidget),
        });
      },
    };
  }

  // The form in which JupyterLab expects a prebuilt extension.
  (window._JUPYTERLAB ??= {})["bikit-deck"] = {
    init() {},
    get: () => plugin().then((made) => () => ({ __esModule: true, default: made })),
  };
})();
