// The picture, with zooming, panning and drawing. A place is [across, down], in image pixels.

const CLICK_SLACK = 4; // screen pixels
const LARGEST_PIXEL = 80;

// The last frame of the whole image stays behind, to fill in while the next one is read.
class Layer {
  frames = [];

  show(frame, bytes) {
    const image = html("canvas", { width: frame.shape[1], height: frame.shape[0] });
    const rgba = new Uint8ClampedArray(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    image.getContext("2d").putImageData(new ImageData(rgba, image.width, image.height), 0, 0);
    const fillsIn = (own) => own.is_whole && String(own.bands) === String(frame.bands);
    this.frames = [...(frame.is_whole ? [] : this.frames.filter(fillsIn)), { ...frame, image }];
  }

  // `box` gives the area of the screen between two places. The pen's fill shows through gaps.
  draw(pen, box) {
    pen.imageSmoothingEnabled = false;
    for (const { image, starts, steps, shape } of this.frames) {
      const area = box(
        [starts[1], starts[0]],
        [1, 0].map((i) => starts[i] + steps[i] * shape[i]),
      );
      pen.clearRect(...area);
      pen.fillRect(...area);
      pen.drawImage(image, ...area);
    }
  }
}

class ImagePane {
  // `on` has the callbacks view, hover, pick and draw.
  constructor(scene, on) {
    Object.assign(this, { on, tool: "pick", regions: [], corners: [], zoom: 1 });
    Object.assign(this, { picture: new Layer(), overlay: new Layer(), sheet: html("canvas") });
    this.size = [scene.across.centres.length, scene.down.centres.length];
    this.pixel = [1, scene.pixel_height];
    this.centre = this.size.map((size) => size / 2);
    this.canvas = html("canvas", {
      tabindex: 0,
      "aria-label": "The image",
      pointerdown: (event) => this.press(event),
      pointermove: (event) => this.move(event),
      pointerup: (event) => this.release(event),
      pointercancel: () => this.cancel(),
      pointerleave: () => on.hover(null),
      dblclick: () => this.closePolygon(),
      keydown: (event) => this.key(event),
      wheel: (event) => this.wheel(event),
    });
    this.node = html("div", { class: "sx-picture" }, this.canvas);
    this.observer = new ResizeObserver(() => this.changed());
    this.observer.observe(this.node);
  }

  get room() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  // Screen pixels for each image pixel. At a zoom of 1 the whole image just fits.
  get scale() {
    const fit = Math.min(...this.room.map((room, i) => room / (this.size[i] * this.pixel[i])));
    return this.pixel.map((side) => side * fit * this.zoom);
  }

  toScreen(place) {
    const { scale, room } = this;
    return place.map((value, i) => (value - this.centre[i]) * scale[i] + room[i] / 2);
  }

  toPlace(point) {
    const { scale, room } = this;
    return point.map((value, i) => (value - room[i] / 2) / scale[i] + this.centre[i]);
  }

  pointOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  contains(place) {
    return place.every((value, i) => value >= 0 && value < this.size[i]);
  }

  // What is in view and the screen pixels that it takes, down first. Null while hidden.
  wanted() {
    if (!this.room.every(Boolean)) return null;
    const [from, to] = [this.toPlace([0, 0]), this.toPlace(this.room)];
    const view = [1, 0].map((i) => [Math.max(from[i], 0), Math.min(to[i], this.size[i])]);
    return {
      view,
      room: view.map(([low, high], i) => Math.ceil((high - low) * this.scale[1 - i])),
    };
  }

  changed() {
    if (!this.room.every(Boolean)) return;
    this.centre = this.centre.map((value, i) => {
      const half = Math.min(this.room[i] / this.scale[i], this.size[i]) / 2;
      return clamp(value, half, this.size[i] - half);
    });
    this.draw();
    this.on.view();
  }

  // The place under `point` stays there.
  zoomBy(factor, point = this.room.map((room) => room / 2)) {
    const before = this.toPlace(point);
    const most = Math.max(1, (this.zoom * LARGEST_PIXEL) / this.scale[0]);
    this.zoom = clamp(this.zoom * factor, 1, most);
    const after = this.toPlace(point);
    this.centre = this.centre.map((value, i) => value + before[i] - after[i]);
    this.changed();
  }

  // Until the picture is clicked, the wheel scrolls the notebook.
  wheel(event) {
    if (!event.ctrlKey && !this.canvas.matches(":focus")) return;
    event.preventDefault();
    const distance = event.deltaY * (event.deltaMode ? 30 : 1);
    this.zoomBy(2 ** clamp(-distance / 250, -1, 1), this.pointOf(event));
  }

  use(tool) {
    this.tool = tool;
    this.cancel();
  }

  cancel() {
    Object.assign(this, { corners: [], drag: null });
    this.draw();
  }

  key(event) {
    const action = {
      Escape: () => this.cancel(),
      Enter: () => this.closePolygon(),
      Backspace: () => this.corners.pop(),
      "+": () => this.zoomBy(2),
      "-": () => this.zoomBy(0.5),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || (event.shiftKey && event.key === "Enter"))
      return;
    event.preventDefault();
    event.stopPropagation();
    action();
    this.draw();
  }

  press(event) {
    if (event.button > 1) return;
    event.preventDefault();
    this.canvas.focus({ preventScroll: true });
    this.canvas.setPointerCapture(event.pointerId);
    const point = this.pointOf(event);
    const pans = this.tool !== "rectangle" || event.shiftKey || event.button === 1;
    this.drag = { point, place: this.toPlace(point), pans, moved: false };
  }

  move(event) {
    const [point, drag] = [this.pointOf(event), this.drag];
    this.pointer = this.toPlace(point);
    this.on.hover(this.contains(this.pointer) ? this.pointer : null);
    if (drag) drag.moved ||= apart(point, drag.point) > CLICK_SLACK;
    if (drag?.moved && drag.pans) {
      this.centre = this.centre.map((value, i) => value + drag.place[i] - this.pointer[i]);
      this.changed();
    } else if (drag || this.corners.length) this.draw();
  }

  release(event) {
    const [point, drag] = [this.pointOf(event), this.drag];
    const place = this.toPlace(point);
    this.drag = null;
    if (drag?.moved) {
      if (!drag.pans) this.on.draw("rectangle", [drag.place, place]);
    } else if (drag && this.tool === "polygon") {
      const isAt = (corner) => corner && apart(this.toScreen(corner), point) <= 2 * CLICK_SLACK;
      if (this.corners.length > 2 && isAt(this.corners[0])) this.closePolygon();
      else if (!isAt(this.corners.at(-1))) this.corners.push(place);
    } else if (drag && this.contains(place)) this.on.pick(place);
    this.draw();
  }

  closePolygon() {
    if (this.corners.length > 2) this.on.draw("polygon", this.corners.splice(0));
    this.draw();
  }

  draw() {
    const { canvas, room } = this;
    if (!room.every(Boolean)) return;
    [canvas.width, canvas.height] = room.map((side) => Math.round(side * devicePixelRatio));
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const box = (from, to) => {
      const [a, b] = [this.toScreen(from), this.toScreen(to)];
      return [...a, b[0] - a[0], b[1] - a[1]];
    };
    pen.save();
    pen.rect(...box([0, 0], this.size));
    pen.clip();
    pen.fillStyle = pen.createPattern(chequer(), "repeat");
    this.picture.draw(pen, box);
    if (this.overlay.frames.length) {
      // On a sheet of its own, its two frames do not show through each other.
      Object.assign(this.sheet, { width: canvas.width, height: canvas.height });
      const own = Object.assign(this.sheet.getContext("2d"), { fillStyle: "transparent" });
      own.scale(devicePixelRatio, devicePixelRatio);
      this.overlay.draw(own, box);
      pen.globalAlpha = this.opacity;
      pen.resetTransform();
      pen.drawImage(this.sheet, 0, 0);
    }
    pen.restore();
    for (const { name, colour, outlines } of this.regions) {
      for (const outline of outlines) this.outline(pen, outline, colour, name);
    }
    if (this.corners.length)
      this.outline(pen, [...this.corners, this.pointer ?? this.corners[0]], "#fff");
    if (this.drag?.moved && !this.drag.pans) {
      const [[x0, y0], [x1, y1]] = [this.drag.place, this.pointer];
      this.outline(
        pen,
        [
          [x0, y0],
          [x1, y0],
          [x1, y1],
          [x0, y1],
        ],
        "#fff",
      );
    }
    if (this.picked) {
      pen.beginPath();
      pen.arc(...this.toScreen(this.picked), Math.max(5, this.scale[0] / 2), 0, 2 * Math.PI);
      strokeWithHalo(pen, "#fff");
    }
  }

  outline(pen, places, colour, name = "") {
    const points = places.map((place) => this.toScreen(place));
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.closePath();
    strokeWithHalo(pen, colour);
    const [x, y] = points.reduce((top, point) => (point[1] < top[1] ? point : top));
    Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#fff" });
    Object.assign(pen, { strokeStyle: "#000c", lineWidth: 3 });
    for (const write of ["strokeText", "fillText"]) pen[write](name, x + 2, y + (y < 18 ? 14 : -5));
  }
}

function apart(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}

function strokeWithHalo(pen, colour) {
  for (const [strokeStyle, lineWidth] of [
    [colour === "#000000" ? "#fffa" : "#000a", 3.5],
    [colour, 1.75],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "round" }).stroke();
  }
}

// What shows through missing pixels.
function chequer() {
  const tile = html("canvas", { width: 10, height: 10 });
  const pen = Object.assign(tile.getContext("2d"), { fillStyle: "#8884" });
  pen.fillRect(0, 0, 5, 5);
  pen.fillRect(5, 5, 5, 5);
  return tile;
}
