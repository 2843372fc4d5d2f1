// A canvas that pans and zooms over a scene, and fetches only the panes that are in view.

const MOST_FETCHES = 3; // few, so that a spectrum never waits long behind them
const MOST_PIXELS = 32e6; // of the panes that are kept
const MOST_SCALE = 32;
const LEAST_FIRST_SCALE = 0.5; // a large scene opens on its middle, not on all of its tiles
const DRAG_PIXELS = 4; // a shorter move is a click
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Picture {
  constructor(canvas, { fetchPane, onPick, onProgress }) {
    Object.assign(this, { canvas, fetchPane, onPick, onProgress });
    this.fetching = new Set();
    this.open(null);
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onfocus = canvas.onblur = () => this.draw();
    canvas.onkeydown = (event) => this.press(event);
    canvas.onpointerdown = (event) => this.drag(event);
    canvas.onwheel = (event) => {
      event.preventDefault();
      const lines = event.deltaMode ? event.deltaY : event.deltaY / 30;
      this.zoom(2 ** clamp(-lines / 8, -1, 1), event.offsetX, event.offsetY);
    };
  }

  open(scene) {
    this.scene = scene;
    this.layer = this.picked = null;
    this.panes = new Map(); // a bitmap by address, the least recently drawn first
    this.failures = new Map();
    this.standIns = new Map(); // by place, the address last drawn there
    if (scene) {
      [, this.height, this.width] = scene.shape;
      this.centre(Math.max(...this.fittingScales(), LEAST_FIRST_SCALE));
    }
    this.draw();
  }

  show(layer) {
    this.layer = layer;
    this.failures.clear();
    this.draw();
  }

  fittingScales() {
    return [this.canvas.clientWidth / this.width, this.canvas.clientHeight / this.height];
  }

  centre(scale) {
    [this.x, this.y, this.scale] = [this.width / 2, this.height / 2, Math.min(scale, MOST_SCALE)];
  }

  fit() {
    if (this.scene) this.centre(Math.min(...this.fittingScales()));
    this.draw();
  }

  // The scene's column and row, with fractions, at a point of the canvas.
  at(left, top) {
    const { clientWidth, clientHeight } = this.canvas;
    return [this.x + (left - clientWidth / 2) / this.scale, this.y + (top - clientHeight / 2) / this.scale];
  }

  pan(columns, rows) {
    this.x = clamp(this.x + columns, 0, this.width);
    this.y = clamp(this.y + rows, 0, this.height);
    this.draw();
  }

  zoom(factor, left = this.canvas.clientWidth / 2, top = this.canvas.clientHeight / 2) {
    if (!this.scene) return;
    const before = this.at(left, top);
    this.scale = clamp(this.scale * factor, Math.min(...this.fittingScales(), 1), MOST_SCALE);
    const after = this.at(left, top);
    this.pan(before[0] - after[0], before[1] - after[1]);
  }

  pick(row, column) {
    this.picked = [clamp(Math.floor(row), 0, this.height - 1), clamp(Math.floor(column), 0, this.width - 1)];
    this.onPick(...this.picked);
    this.draw();
  }

  press(event) {
    if (!this.scene || event.ctrlKey || event.metaKey || event.altKey) return;
    const arrow = ARROWS[event.key];
    if (arrow && event.shiftKey) {
      const [row, column] = this.picked ?? [this.y, this.x];
      this.pick(row + arrow[0], column + arrow[1]);
    } else if (arrow) {
      const pixels = Math.ceil(40 / this.scale);
      this.pan(arrow[1] * pixels, arrow[0] * pixels);
    } else if (event.key === "Enter" || event.key === " ") this.pick(this.y, this.x);
    else if (event.key === "+" || event.key === "=") this.zoom(2);
    else if (event.key === "-") this.zoom(1 / 2);
    else if (event.key === "0") this.fit();
    else return;
    event.preventDefault();
  }

  drag(start) {
    if (!this.scene || start.button) return;
    const { canvas } = this;
    let last = start;
    canvas.setPointerCapture(start.pointerId);
    canvas.onpointermove = (event) => {
      const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (last === start && Math.hypot(right, down) < DRAG_PIXELS) return;
      last = event;
      this.pan(-right / this.scale, -down / this.scale);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
      const [column, row] = this.at(event.offsetX, event.offsetY);
      const isInside = row >= 0 && row < this.height && column >= 0 && column < this.width;
      if (event.type === "pointerup" && last === start && isInside) this.pick(row, column);
    };
  }

  // The panes in view, nearest the middle first. Zoomed out, they hold every `step`th pixel.
  inView() {
    const [height, width] = this.scene.pane;
    const [left, top] = this.at(0, 0).map((edge) => Math.max(edge, 0));
    const [right, bottom] = this.at(this.canvas.clientWidth, this.canvas.clientHeight);
    const step = 2 ** Math.max(Math.floor(-Math.log2(this.scale * devicePixelRatio)), 0);
    const panes = [];
    for (let row = Math.floor(top / height) * height; row < Math.min(bottom, this.height); row += height) {
      for (let column = Math.floor(left / width) * width; column < Math.min(right, this.width); column += width) {
        const place = `row=${row}&column=${column}`;
        const distance = Math.hypot(row + height / 2 - this.y, column + width / 2 - this.x);
        panes.push({ row, column, place, distance, url: `${this.layer}&${place}&step=${step}` });
      }
    }
    return panes.sort((a, b) => a.distance - b.distance);
  }

  async fetch(url) {
    const { panes, failures } = this;
    this.fetching.add(url);
    try {
      panes.set(url, await this.fetchPane(url));
    } catch (error) {
      failures.set(url, error.message);
    }
    this.fetching.delete(url);
    let pixels = 0;
    for (const [kept, bitmap] of [...panes].reverse()) {
      if ((pixels += bitmap.width * bitmap.height) > MOST_PIXELS) panes.delete(kept);
    }
    this.draw();
  }

  draw() {
    const { canvas } = this;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio); // which also clears it
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    if (!this.layer) return;
    const context = canvas.getContext("2d");
    context.imageSmoothingEnabled = this.scale < 1;
    let waiting = 0;
    let failure = null;
    for (const { row, column, place, url } of this.inView()) {
      const box = this.box(row, column, ...this.scene.pane);
      if (this.failures.has(url)) {
        failure ??= this.failures.get(url);
        context.fillStyle = "#e9a9a4";
        context.fillRect(...box);
        continue;
      }
      if (this.panes.has(url)) {
        const bitmap = this.panes.get(url);
        this.panes.delete(url);
        this.panes.set(url, bitmap);
        this.standIns.set(place, url);
      } else {
        waiting += 1;
        if (!this.fetching.has(url) && this.fetching.size < MOST_FETCHES) this.fetch(url);
      }
      const bitmap = this.panes.get(this.standIns.get(place));
      if (bitmap) context.drawImage(bitmap, ...box);
    }
    if (this.picked) this.mark(context, this.box(...this.picked, 1, 1), "#ffd400", 5);
    if (canvas.matches(":focus-visible")) this.mark(context, this.box(this.y, this.x, 0, 0), "#fff", 2);
    this.onProgress(waiting, failure);
  }

  // A part of the scene as the canvas's left, top, width and height: whole, so that no seam shows.
  box(row, column, rows, columns) {
    const scale = this.scale * devicePixelRatio;
    const x = (at) => Math.round(this.canvas.width / 2 + (Math.min(at, this.width) - this.x) * scale);
    const y = (at) => Math.round(this.canvas.height / 2 + (Math.min(at, this.height) - this.y) * scale);
    return [x(column), y(row), x(column + columns) - x(column), y(row + rows) - y(row)];
  }

  mark(context, [left, top, width, height], colour, margin) {
    margin *= devicePixelRatio;
    for (const [style, thickness] of [["#000", 4], [colour, 2]]) {
      [context.strokeStyle, context.lineWidth] = [style, thickness * devicePixelRatio];
      context.strokeRect(left - margin, top - margin, width + 2 * margin, height + 2 * margin);
    }
  }
}
