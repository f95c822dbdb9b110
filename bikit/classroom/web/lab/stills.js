// bikit's widgets come with a still: a picture or a text (see _lasting.py). The widget is shown
// only while a kernel holds it, and the file gets only the still, so it opens anywhere.
// Other widgets are left alone.
const VIEW = "application/vnd.jupyter.widget-view+json";
const STILL = /^<[^>\n]*: run this cell/;

// What to say under an output that is a slider figure without its sliders.
export function caption(output) {
  const text = String(output?.data["text/plain"] ?? "");
  if (!STILL.test(text) || VIEW in output.data || !("image/png" in output.data)) return "";
  const moved = text.split("\n").slice(1).join(", ");
  return `A still picture${moved && ` (${moved})`}. For its sliders, run the cells: Run ▸ Run All Cells.`;
}

// The id of the widget behind an output of bikit's, and undefined for any other output.
function widgetOf({ data, metadata }) {
  if (STILL.test(data?.["text/plain"] ?? "")) return data[VIEW]?.model_id ?? metadata?.bikit_widget;
}

function keepStillsOf(context) {
  const { model, sessionContext } = context;
  const latest = new Map(); // by widget, the still that it sent last

  function asStill(output) {
    const id = widgetOf(output);
    if (id === undefined || !(VIEW in output.data)) return output;
    const data = { ...output.data, ...latest.get(id) };
    delete data[VIEW];
    return { ...output, data, metadata: { ...output.metadata, bikit_widget: id } };
  }

  function asWidget(output, alive) {
    const id = widgetOf(output);
    if (!(id in alive) || VIEW in output.data) return output;
    return { ...output, data: { ...output.data, [VIEW]: { model_id: id, version_major: 2, version_minor: 0 } } };
  }

  // Neither form is an edit that needs saving.
  function showEach(form) {
    const dirty = model.dirty;
    for (const { outputs } of model.cells) {
      outputs?.toJSON().forEach((output, k) => {
        const changed = form(output);
        if (changed !== output) outputs.set(k, changed);
      });
    }
    model.dirty = dirty;
  }

  // After the page is reloaded, or the connection comes back, the kernel may still hold the widgets.
  async function reconnect() {
    const kernel = sessionContext.session?.kernel;
    const reply = await kernel?.requestCommInfo({ target_name: "jupyter.widget" }).catch(() => null);
    if (reply?.content.comms && !context.isDisposed) showEach((output) => asWidget(output, reply.content.comms));
  }

  const toJSON = model.toJSON.bind(model);
  model.toJSON = () => {
    const notebook = toJSON();
    for (const cell of notebook.cells) {
      cell.outputs &&= cell.outputs.filter((output) => !output.metadata?.bikit_progress).map(asStill);
    }
    return notebook;
  };

  sessionContext.iopubMessage.connect((_, { content }) => {
    const still = content.data?.content?.bikit_still;
    if (!still) return;
    latest.set(content.comm_id, still);
    model.dirty = true;
  });
  sessionContext.statusChanged.connect((_, status) => /restarting|dead/.test(status) && showEach(asStill));
  sessionContext.kernelChanged.connect(() => showEach(asStill));
  sessionContext.connectionStatusChanged.connect((_, status) => (status === "connected" ? reconnect() : showEach(asStill)));
  context.ready.then(() => showEach(asStill)); // the file may have been saved without this extension
}

const watched = new WeakSet(); // files and output areas. One file may be open in several panels

export function keepStills(panel, context) {
  if (!watched.has(context)) keepStillsOf(context);
  watched.add(context);

  function addCaptions() {
    for (const { outputArea: area } of panel.content.widgets) {
      if (!area || watched.has(area)) continue;
      const write = () => (area.node.dataset.bikitStill = caption(area.model.get(area.model.length - 1)));
      watched.add(area);
      area.model.changed.connect(write, area);
      write();
    }
  }
  context.model.cells.changed.connect(addCaptions, panel);
  context.ready.then(addCaptions);
}
