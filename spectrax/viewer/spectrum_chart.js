// Spectra as lines, with marks at the bands that the picture shows.

function extent(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of lists.flat()) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const margin = high - low > 1e-9 * Math.abs(high) ? 0 : Math.abs(high) / 10 || 1;
  return [low - margin, high + margin];
}

function ticks([low, high], most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// A null breaks the line, and a band between two nulls is a dot.
function linePath(xs, ys, toX, toY) {
  const point = (i) => `${toX(xs[i]).toFixed(1)},${toY(ys[i]).toFixed(1)}`;
  const part = (y, i) => (i && ys[i - 1] !== null ? `L${point(i)}` : `M${point(i)}h0`);
  return ys.map((y, i) => (y === null ? "" : part(y, i))).join("");
}

class SpectrumChart {
  constructor(kind, onChoose) {
    this.title = html("span", { class: "sx-grow sx-readout" });
    this.readout = html("span", { class: "sx-faint sx-readout" });
    this.plot = svg("svg", {
      role: "img",
      pointermove: (event) => this.hover(event),
      pointerleave: () => this.hover(null),
      click: (event) => this.chart && onChoose?.(this.centreAt(event)),
    });
    this.node = html("div", { class: kind }, row(this.title, this.readout), this.plot);
    this.observer = new ResizeObserver(() => this.draw());
    this.observer.observe(this.node);
  }

  show(chart, marks = []) {
    Object.assign(this, { chart, marks });
    this.node.hidden = !chart;
    this.draw();
  }

  draw() {
    const { chart, plot } = this;
    const [width, height] = [plot.clientWidth, plot.clientHeight];
    if (!chart || !width) return;
    const [xs, ys] = [extent([chart.x]), extent(chart.lines.map((line) => line.y))];
    const yTicks = ticks(ys, 7).map((value) => [value, rounded(value, 9)]);
    const left = Math.max(46, 10 + 6.5 * Math.max(...yTicks.map(([, text]) => text.length)));
    const [right, top, bottom] = [width - 14, 6, height - 33];
    const [from, to] = chart.is_reversed ? [right, left] : [left, right];
    const toX = (x) => from + ((x - xs[0]) / (xs[1] - xs[0])) * (to - from);
    const toY = (y) => bottom - 4 - ((y - ys[0]) / (ys[1] - ys[0])) * (bottom - top - 8);
    this.toX = toX;
    this.fromX = (x) => xs[0] + ((x - from) / (to - from)) * (xs[1] - xs[0]);
    const upright = (x, more) => svg("line", { x1: x, x2: x, y1: top, y2: bottom, ...more });
    const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
    this.cursor = upright(0, { stroke: "currentColor", visibility: "hidden", opacity: 0.5 });
    this.title.textContent = this.title.title = chart.title;
    plot.setAttribute("aria-label", chart.title);
    plot.replaceChildren(
      ...ticks(xs, Math.max(2, width / 55)).flatMap((x) => [
        upright(toX(x), { class: "sx-grid" }),
        label(toX(x), bottom + 14, "middle", rounded(x, 9)),
      ]),
      ...yTicks.flatMap(([y, text]) => [
        svg("line", { class: "sx-grid", x1: left, x2: right, y1: toY(y), y2: toY(y) }),
        label(left - 5, toY(y) + 4, "end", text),
      ]),
      label((left + right) / 2, height - 4, "middle", chart.axis),
      ...this.marks.map(({ x, colour }) =>
        upright(toX(x), { stroke: colour, "stroke-dasharray": "4 3" }),
      ),
      ...chart.lines.map(({ y, colour }) =>
        svg("path", { class: "sx-line", stroke: colour, d: linePath(chart.x, y, toX, toY) }),
      ),
      this.cursor,
    );
  }

  centreAt(event) {
    return this.fromX(event.clientX - this.plot.getBoundingClientRect().left);
  }

  // The last line is the pixel's.
  hover(event) {
    if (!this.cursor || !this.chart) return;
    this.cursor.setAttribute("visibility", event ? "visible" : "hidden");
    this.readout.textContent = "";
    if (!event) return;
    const band = nearest(this.chart.x, this.centreAt(event));
    const [x, y] = [this.chart.x[band], this.chart.lines.at(-1)?.y[band] ?? null];
    for (const end of ["x1", "x2"]) this.cursor.setAttribute(end, this.toX(x));
    this.readout.textContent = `${rounded(x, 6)}: ${y === null ? "missing" : rounded(y)}`;
  }
}
