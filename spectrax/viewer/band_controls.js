// The choice of one band or three. A band is its position in the cube.

const CHANNELS = [
  ["Red", "#e5484d"],
  ["Green", "#30a46c"],
  ["Blue", "#3e8ef7"],
];

class BandControls {
  constructor(scene, choose) {
    Object.assign(this, { scene, choose, bands: scene.three_bands, three: scene.three_bands });
    const sorted = scene.centres
      .map((_, i) => i)
      .sort((a, b) => scene.centres[a] - scene.centres[b]);
    this.sorted = sorted;
    this.channels = CHANNELS.map(([name], channel) => {
      const slider = html("input", {
        type: "range",
        class: "sx-grow",
        max: sorted.length - 1,
        "aria-label": `${name} slider`,
      });
      const centre = html("input", { class: "sx-centre", inputmode: "decimal" });
      slider.oninput = () => this.set(channel, sorted[slider.value]);
      whenEntered(centre, () => {
        const value = parseFloat(centre.value.replace(",", "."));
        this.set(
          channel,
          Number.isFinite(value) ? nearest(scene.centres, value) : this.bands[channel],
        );
      });
      const [key, limits] = [swatch(""), html("span", { class: "sx-faint sx-limits" })];
      limits.title = "The values at the ends of the colour scale";
      return { slider, centre, key, limits, node: row(key, slider, centre, scene.unit, limits) };
    });
    this.modes = [
      button("One band", "Show one band", () => this.change([this.bands[this.bands.length >> 1]])),
      button("RGB", "Show three bands as red, green and blue", () => this.change(this.three)),
    ];
  }

  set(channel, band) {
    this.change(this.bands.map((own, i) => (i === channel ? band : own)));
  }

  moveNearest(centre) {
    const { centres } = this.scene;
    this.set(
      nearest(
        this.bands.map((band) => centres[band]),
        centre,
      ),
      nearest(centres, centre),
    );
  }

  change(bands) {
    this.show(bands);
    this.choose(bands);
  }

  show(bands) {
    const isOne = bands.length === 1;
    Object.assign(this, { bands, three: isOne ? this.three : bands });
    this.modes.forEach((mode, i) => mode.setAttribute("aria-pressed", isOne === (i === 0)));
    this.channels.forEach(({ node, slider, centre, key }, i) => {
      node.hidden = i >= bands.length;
      if (node.hidden) return;
      slider.value = this.sorted.indexOf(bands[i]);
      centre.value = rounded(this.scene.centres[bands[i]], 5);
      centre.setAttribute("aria-label", isOne ? "Band" : `${CHANNELS[i][0]} band`);
      key.classList.toggle("sx-ramp", isOne);
      key.style.background = isOne
        ? `linear-gradient(to right, ${this.scene.scale})`
        : CHANNELS[i][1];
      slider.style.color = isOne ? "var(--accent)" : CHANNELS[i][1];
    });
  }

  showLimits(limits) {
    limits.forEach((ends, i) => {
      this.channels[i].limits.textContent =
        ends?.map((end) => rounded(end, 3)).join(" to ") ?? "no values";
    });
  }

  get marks() {
    const colour = (i) => (this.bands.length === 1 ? "currentColor" : CHANNELS[i][1]);
    return this.bands.map((band, i) => ({ x: this.scene.centres[band], colour: colour(i) }));
  }
}
