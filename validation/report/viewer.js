// Maps that can be turned. A small depth-buffered rasteriser on a 2-D canvas, so no graphics driver is needed.
"use strict";

const SIGNED = [[33, 102, 172], [103, 169, 207], [209, 229, 240], [247, 247, 247], [253, 219, 199], [239, 138, 98], [178, 24, 43]];
const UNSIGNED = [[255, 255, 217], [199, 233, 180], [127, 205, 187], [65, 182, 196], [29, 145, 192], [34, 94, 168], [8, 29, 88]];
const MISSING = [190, 190, 190];

function decode(text, Type) {
  return new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function palette(stops) {
  return Array.from({ length: 256 }, (_, index) => {
    const x = (index / 256) * (stops.length - 1), below = Math.floor(x);
    return stops[below].map((low, channel) => low + (x - below) * (stops[below + 1][channel] - low));
  });
}

class Viewer {
  constructor(figure) {
    const data = JSON.parse(figure.querySelector("script").textContent);
    this.figure = figure;
    this.canvas = figure.querySelector("canvas");
    this.vertices = decode(data.vertices, Float32Array);
    this.triangles = decode(data.triangles, Uint32Array);
    this.labels = decode(data.labels, Float32Array);
    this.layers = data.layers.map((layer) => ({ ...layer, values: decode(layer.values, Float32Array) }));
    Object.assign(this, { azimuth: data.azimuth, elevation: data.elevation, zoom: 1 });
    this.listen();
    this.show(0);
  }

  listen() {
    const { canvas } = this;
    this.figure.querySelector("select").onchange = (event) => this.show(event.target.selectedIndex);
    canvas.onpointerdown = (event) => event.isTrusted && canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => (event.buttons ? this.turn(event.movementX, event.movementY) : this.read(event));
    canvas.onwheel = (event) => {
      if (document.activeElement !== canvas) return; // The page scrolls until the map has been clicked.
      event.preventDefault();
      this.turn(0, 0, event.deltaY < 0 ? 1.15 : 1 / 1.15);
    };
    canvas.onkeydown = (event) => {
      const moves = { ArrowLeft: [-25, 0], ArrowRight: [25, 0], ArrowUp: [0, -25], ArrowDown: [0, 25], "+": [0, 0, 1.15], "-": [0, 0, 1 / 1.15] };
      if (!(event.key in moves)) return;
      event.preventDefault();
      this.turn(...moves[event.key]);
    };
  }

  show(index) {
    this.layer = this.layers[index];
    const stops = this.layer.low < 0 ? SIGNED : UNSIGNED;
    this.colours = palette(stops);
    this.figure.querySelector(".bar").style.background = `linear-gradient(to right, ${stops.map((rgb) => `rgb(${rgb})`)})`;
    this.figure.querySelector(".low").textContent = this.quantity(this.layer.low);
    this.figure.querySelector(".high").textContent = this.quantity(this.layer.high);
    this.draw();
  }

  quantity(value) {
    const plain = value === 0 || (Math.abs(value) >= 0.01 && Math.abs(value) < 1000);
    return `${plain ? Number(value.toPrecision(3)) : value.toExponential(2)} ${this.layer.unit}`;
  }

  turn(right, down, magnify = 1) {
    this.azimuth -= right / 120;
    this.elevation = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.elevation + down / 120));
    this.zoom = Math.max(0.5, Math.min(30, this.zoom * magnify));
    this.draw();
  }

  read(event) {
    const { width, clientWidth } = this.canvas;
    const [x, y] = [event.offsetX, event.offsetY].map((offset) => Math.floor((offset * width) / clientWidth));
    const value = this.shown[y * width + x];
    this.figure.querySelector("output").textContent = Number.isFinite(value) ? this.quantity(value) : "";
  }

  // Pixels to the right, down and toward the eye, for points within the unit ball. The z axis stays upright.
  project(points) {
    const { width, height } = this.canvas, scale = 0.47 * height * this.zoom, out = new Float32Array(points.length);
    const [ca, sa, ce, se] = [Math.cos(this.azimuth), Math.sin(this.azimuth), Math.cos(this.elevation), Math.sin(this.elevation)];
    for (let i = 0; i < points.length; i += 3) {
      const toward = ca * points[i] + sa * points[i + 1];
      out[i] = width / 2 + scale * (ca * points[i + 1] - sa * points[i]);
      out[i + 1] = height / 2 - scale * (ce * points[i + 2] - se * toward);
      out[i + 2] = scale * (ce * toward + se * points[i + 2]);
    }
    return out;
  }

  draw() {
    const { width, height } = this.canvas, context = this.canvas.getContext("2d");
    const image = context.createImageData(width, height), screen = this.project(this.vertices);
    this.depth = new Float32Array(width * height).fill(-Infinity);
    this.shown = new Float32Array(width * height).fill(NaN);
    for (let i = 0; i < this.triangles.length; i += 3) this.fill(image.data, screen, ...this.triangles.subarray(i, i + 3));
    context.putImageData(image, 0, 0);
    this.annotate(context);
    this.figure.dataset.painted = this.depth.filter(Number.isFinite).length;
  }

  fill(pixels, screen, a, b, c) {
    const { width, height } = this.canvas, { values, low, high } = this.layer, { depth, shown, colours } = this;
    const x = screen[3 * a], y = screen[3 * a + 1], z = screen[3 * a + 2];
    const ux = screen[3 * b] - x, uy = screen[3 * b + 1] - y, uz = screen[3 * b + 2] - z;
    const vx = screen[3 * c] - x, vy = screen[3 * c + 1] - y, vz = screen[3 * c + 2] - z;
    const area = ux * vy - uy * vx;
    if (!area) return;
    const light = 0.68 + (0.32 * Math.abs(area)) / Math.hypot(area, uy * vz - uz * vy, uz * vx - ux * vz);
    const left = Math.max(0, Math.ceil(x + Math.min(0, ux, vx))), right = Math.min(width - 1, x + Math.max(0, ux, vx));
    const top = Math.max(0, Math.ceil(y + Math.min(0, uy, vy))), bottom = Math.min(height - 1, y + Math.max(0, uy, vy));
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        const s = ((column - x) * vy - (row - y) * vx) / area, t = ((row - y) * ux - (column - x) * uy) / area;
        const pixel = row * width + column, near = z + s * uz + t * vz;
        if (s < -1e-6 || t < -1e-6 || s + t > 1 + 1e-6 || near <= depth[pixel]) continue;
        const value = values[a] + s * (values[b] - values[a]) + t * (values[c] - values[a]);
        const colour = colours[Math.max(0, Math.min(255, Math.floor((256 * (value - low)) / (high - low))))] ?? MISSING;
        depth[pixel] = near;
        shown[pixel] = value;
        for (let channel = 0; channel < 3; channel++) pixels[4 * pixel + channel] = light * colour[channel];
        pixels[4 * pixel + 3] = 255;
      }
    }
  }

  annotate(context) {
    const { width, height } = this.canvas, places = this.project(this.labels);
    Object.assign(context, { font: "bold 18px sans-serif", textAlign: "center", textBaseline: "middle", lineWidth: 3 });
    Object.assign(context, { strokeStyle: "white", fillStyle: "#111" });
    for (let index = 0; 3 * index < places.length; index++) {
      const [x, y, z] = places.subarray(3 * index, 3 * index + 3);
      if (Number.isNaN(z) || z + 0.04 * height * this.zoom < this.depth[Math.round(y) * width + Math.round(x)]) continue;
      context.strokeText(index + 1, x, y);
      context.fillText(index + 1, x, y);
    }
    const tips = this.project([1, 0, 0, 0, 1, 0, 0, 0, 1]), shrink = 0.14 / this.zoom;
    Object.assign(context, { font: "16px sans-serif", lineWidth: 1.5, strokeStyle: "#777", fillStyle: "#777" });
    [..."xyz"].forEach((name, index) => {
      const dx = shrink * (tips[3 * index] - width / 2), dy = shrink * (tips[3 * index + 1] - height / 2);
      context.stroke(new Path2D(`M 60 ${height - 60} l ${dx} ${dy}`));
      context.fillText(name, 60 + 1.3 * dx, height - 60 + 1.3 * dy);
    });
  }
}

document.querySelectorAll("figure.map").forEach((figure) => new Viewer(figure));
