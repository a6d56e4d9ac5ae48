// The layout, and the talk with Python, which holds all state but the zoom, tool and opacity.

const TOOLS = {
  pick: ["Pixel", "Click for a spectrum. Drag to pan, and scroll to zoom."],
  rectangle: ["Rectangle", "Drag to draw. Shift and drag pans."],
  polygon: ["Polygon", "Click each corner, and double-click the last. Esc cancels."],
};

// One request of a kind is under way at a time. Of any that come meanwhile, the last is sent next.
class Requests {
  constructor(model, onReply, onBusy) {
    Object.assign(this, { model, onReply, onBusy, asker: String(Math.random()), open: new Map() });
  }

  ask(action, values, kind = action) {
    if (this.open.has(kind)) return void this.open.set(kind, [action, values]);
    this.open.set(kind, null);
    this.onBusy(true);
    this.model.send({ action, values, ticket: [this.asker, kind] });
  }

  // For edits, none of which may be dropped.
  tell(action, values) {
    this.ask(action, values, String(Math.random()));
  }

  receive({ ticket: [asker, kind], ...reply }, buffers) {
    if (asker !== this.asker) return;
    const next = this.open.get(kind);
    this.open.delete(kind);
    this.onReply(kind, reply, buffers, Boolean(next));
    if (next) this.ask(...next, kind);
    this.onBusy(this.open.size > 0);
  }
}

function regionRow({ name, colour, size }, requests) {
  const field = html("input", { class: "sx-grow", value: name, "aria-label": "Region name" });
  whenEntered(field, () => {
    requests.tell("rename", { name, to: field.value });
    field.value = name; // until Python agrees
  });
  const remove = button("×", `Remove ${name}`, () => requests.tell("remove", { name }));
  return row(swatch(colour), field, html("span", { class: "sx-faint" }, size), remove);
}

function render({ model, el }) {
  const scene = model.get("_scene");
  const [readout, progress] = ["sx-grow sx-hover", ""].map((more) =>
    html("span", { class: `sx-readout sx-faint ${more}` }),
  );
  const [pixel, messages] = [html("span", { class: "sx-pixel" }), html("div", { role: "status" })];
  const regions = html("div", { class: "sx-regions" });
  const name = html("input", {
    class: "sx-name",
    placeholder: "name",
    "aria-label": "Name of the next shape",
  });
  name.title = "The name of the next shape. Shapes with one name make one region.";
  const recipe = html("input", {
    class: "sx-recipe sx-grow",
    spellcheck: "false",
    "aria-label": "Recipe",
  });
  recipe.placeholder = "such as snv | savgol(11, deriv=1), then Enter";
  whenEntered(recipe, () => requests.ask("recipe", { text: recipe.value }));
  let refusal = null;
  let refitsOverlay = false;

  const requests = new Requests(
    model,
    (kind, reply, buffers, isSuperseded) => {
      if (!["frame", "overlay"].includes(kind) || reply.error) refusal = reply.error;
      showMessages();
      if (reply.overlay && model.get("_overlay_number")) {
        pane.overlay.show(reply.overlay, buffers[0]);
        pane.draw();
        overlay.showLegend(reply.overlay.legend);
        if (!reply.overlay.is_complete && !isSuperseded) askOverlay(refitsOverlay);
      }
      if (!reply.frame) return;
      pane.picture.show(reply.frame, buffers[0]);
      pane.draw();
      bands.showLimits(reply.frame.limits);
      const step = Math.max(...reply.frame.steps);
      progress.textContent = step > 1 ? `1 in ${step} rows and columns` : "";
      if (!reply.frame.is_complete && !isSuperseded) askFrame();
    },
    (isBusy) => root.setAttribute("aria-busy", isBusy),
  );
  const askFrame = (stretch = false) => {
    const wanted = pane.wanted();
    if (wanted) requests.ask("frame", { ...wanted, bands: bands.bands, stretch });
  };
  const askOverlay = (stretch = false) => {
    const wanted = model.get("_overlay_number") && pane.wanted();
    refitsOverlay = stretch;
    if (wanted) requests.ask("overlay", { ...wanted, stretch });
  };
  const askBoth = (stretch = false) => {
    askFrame(stretch);
    askOverlay(stretch);
  };
  const hover = (place) => {
    const part = ({ name, centres, suffix }, i) =>
      `${name} = ${centres[Math.floor(place[i])]}${suffix}`;
    readout.textContent = place
      ? [scene.across, scene.down].map(part).join(", ")
      : TOOLS[pane.tool][1];
  };
  const pane = new ImagePane(scene, {
    view: () => askBoth(),
    hover,
    pick: (place) => requests.ask("pick", { place }),
    draw: (kind, places) => requests.tell("draw", { kind, places, name: name.value }),
  });
  const bands = new BandControls(scene, () => {
    raw.show(model.get("_spectra").raw, bands.marks);
    askFrame();
  });
  const showOpacity = () => Object.assign(pane, { opacity: overlay.opacity }).draw();
  const overlay = new OverlayControls(scene, showOpacity);
  const raw = new SpectrumChart("sx-raw", (centre) => bands.moveNearest(centre));
  const treated = new SpectrumChart("sx-treated");
  const tools = Object.entries(TOOLS).map(([tool, [text, hint]]) =>
    button(text, hint, () => use(tool)),
  );

  function use(tool) {
    pane.use(tool);
    Object.keys(TOOLS).forEach((own, i) => tools[i].setAttribute("aria-pressed", own === tool));
    hover(null);
  }

  function newOverlay() {
    overlay.node.hidden = !model.get("_overlay_number");
    overlay.legend.replaceChildren();
    pane.overlay = new Layer();
    showOpacity();
    askOverlay();
  }

  function showMessages() {
    const { errors, notes } = model.get("_spectra");
    messages.replaceChildren(
      ...[refusal, ...errors]
        .filter(Boolean)
        .map((text) => html("div", { class: "sx-error" }, text)),
      ...notes.map((text) => html("div", { class: "sx-note sx-faint" }, text)),
    );
  }

  function showSpectra() {
    const spectra = model.get("_spectra");
    raw.show(spectra.raw, bands.marks);
    treated.show(spectra.treated);
    pixel.textContent = spectra.pixel.text;
    // New rows would lose a name that is being typed.
    if (JSON.stringify(pane.regions) !== JSON.stringify(spectra.regions)) {
      regions.replaceChildren(...spectra.regions.map((region) => regionRow(region, requests)));
    }
    Object.assign(pane, { regions: spectra.regions, picked: spectra.pixel.place }).draw();
    showMessages();
  }

  const column = (...children) => html("div", { class: "sx-column" }, ...children);
  const toolbar = (...children) => html("div", { class: "sx-row sx-tools" }, ...children);
  // JupyterLab would take keys that are typed here for its own shortcuts.
  const root = html(
    "div",
    { class: "sx-viewer", "data-lm-suppress-shortcuts": "true", "aria-busy": "true" },
    column(
      toolbar(
        ...tools,
        name,
        button("−", "Zoom out", () => pane.zoomBy(0.5)),
        button("+", "Zoom in", () => pane.zoomBy(2)),
        button("All", "Show the whole image", () => pane.zoomBy(0)),
      ),
      pane.node,
      row(readout, progress),
      overlay.node,
      toolbar(
        ...bands.modes,
        button("Stretch", "Fit the colours to what is in view", () => askBoth(true)),
      ),
      ...bands.channels.map((channel) => channel.node),
    ),
    column(
      row("Recipe", recipe),
      messages,
      raw.node,
      treated.node,
      row(swatch("currentColor"), pixel),
      regions,
    ),
  );

  const listeners = Object.entries({
    "msg:custom": (reply, buffers) => requests.receive(reply, buffers),
    "change:_spectra": showSpectra,
    "change:_overlay_number": newOverlay,
    "change:_recipe_text": () =>
      recipe.matches(":focus") || (recipe.value = model.get("_recipe_text")),
  });
  for (const [event, listener] of listeners) model.on(event, listener);
  el.append(root);
  recipe.value = model.get("_recipe_text");
  bands.show(model.get("_bands"));
  use("pick");
  showSpectra();
  newOverlay();
  return () => {
    for (const [event, listener] of listeners) model.off(event, listener);
    for (const part of [pane, raw, treated]) part.observer.disconnect();
  };
}

export default { render };
