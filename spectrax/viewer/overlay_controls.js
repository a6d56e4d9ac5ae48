// The overlay's switch, opacity and legend.

const FIRST_OPACITY = 60; // per cent

class OverlayControls {
  constructor(scene, changed) {
    this.scale = scene.scale;
    this.toggle = button("Overlay", "Show or hide the overlay", () => {
      this.toggle.setAttribute("aria-pressed", !this.isOn);
      changed();
    });
    this.toggle.setAttribute("aria-pressed", true);
    this.slider = html("input", {
      type: "range",
      class: "sx-grow",
      value: FIRST_OPACITY,
      "aria-label": "Opacity",
      input: () => {
        this.toggle.setAttribute("aria-pressed", true);
        changed();
      },
    });
    this.legend = html("div", { class: "sx-row sx-legend" });
    this.node = html("div", {}, row(this.toggle, "Opacity", this.slider), this.legend);
  }

  get isOn() {
    return this.toggle.getAttribute("aria-pressed") === "true";
  }

  get opacity() {
    return this.isOn ? this.slider.value / 100 : 0;
  }

  showLegend({ title, classes = [], more, limits }) {
    const faint = (text) => html("span", { class: "sx-faint" }, text);
    const keys = classes.map(({ name, colour }) => row(swatch(colour), name));
    if (more) keys.push(faint(`and ${more} more`));
    if (limits) {
      const ramp = swatch(`linear-gradient(to right, ${this.scale})`);
      ramp.classList.add("sx-ramp");
      keys.push(row(rounded(limits[0], 3), ramp, rounded(limits[1], 3)));
    }
    this.legend.replaceChildren(faint(title), ...keys);
  }
}
