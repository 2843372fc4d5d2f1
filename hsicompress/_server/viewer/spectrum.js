// A pixel's spectrum as SVG charts, with the classes of the report's own.

const MARGIN = { left: 56, right: 12, top: 8, bottom: 22 };
const WIDE_GAP = 3; // times the usual distance between bands
const DEVIATIONS = 2; // half the width of the band of noise

export const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

// An axis has room for about seven characters.
function shortest(tick) {
  const [plain, scientific] = [rounded(tick, 9), Number(tick.toPrecision(9)).toExponential()];
  return plain.length > 7 && scientific.length < plain.length ? scientific : plain;
}

function add(parent, tag, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// A linear scale onto pixels that takes in these values, with about `count` round ticks.
function scale(values, from, to, count, padding) {
  let [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const room = high > low ? padding * (high - low) : Math.abs(low) / 10 || 1;
  [low, high] = [low - room, high + room];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power * count >= high - low);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
  return Object.assign((value) => from + ((value - low) / (high - low)) * (to - from), { ticks });
}

// The runs of bands that a line joins. It breaks at a missing value and at a wide gap, but not at a
// dead band: where two detectors overlap, one's dead bands lie between the other's live ones.
function runs({ order, along, dead }, values) {
  const live = order.filter((band) => !dead[band]);
  const gaps = live.map((band, place) => along[band] - along[live[Math.max(place - 1, 0)]]);
  const usual = [...gaps].sort((a, b) => a - b)[Math.floor(0.75 * gaps.length)];
  const found = [[]];
  live.forEach((band, place) => {
    const hasValue = Number.isFinite(values[band]);
    if (!hasValue || gaps[place] > WIDE_GAP * usual) found.push([]);
    if (hasValue) found.at(-1).push(band);
  });
  return found.filter((run) => run.length);
}

function chart(parent, scene, { title, height, lines, low, high, marked, onBand }) {
  const figure = add(parent, "figure");
  add(figure, "figcaption", {}, title);
  const width = Math.max(figure.clientWidth, 200);
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const svg = add(figure, "svg", { class: "frame", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  // Bands that are marked bad may leave the frame: they would flatten all the others.
  const sets = [low, high, ...lines.map(({ values }) => values)];
  const finite = (wanted) => sets.flatMap((set) => set.filter((v, band) => Number.isFinite(v) && wanted(band)));
  const good = finite((band) => scene.good[band]);
  const x = scale(scene.along, MARGIN.left, right, Math.max(width / 70, 3), 0.01);
  const y = scale(good.length ? good : finite(() => true), bottom, MARGIN.top, height / 40, 0.05);
  for (const tick of x.ticks) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: MARGIN.top, y2: bottom });
    add(svg, "text", { class: "x", x: x(tick), y: bottom + 15 }, rounded(tick, 9));
  }
  for (const tick of y.ticks) {
    add(svg, "line", { class: "grid", x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { class: "y", x: MARGIN.left - 5, y: y(tick) + 4 }, shortest(tick));
  }
  const points = (run, values) =>
    run.map((band) => `${x(scene.along[band])},${Math.min(Math.max(y(values[band]), MARGIN.top), bottom)}`);
  const outlines = runs(scene, low).map((run) => [...points(run, low), ...points(run, high).reverse()]);
  if (outlines.length) add(svg, "path", { class: "noise", d: outlines.map((p) => `M${p.join("L")}Z`).join("") });
  for (const { values, style } of lines) {
    for (const run of runs(scene, values)) {
      add(svg, "path", { class: `${run.length > 1 ? "line" : "dots"} ${style}`, d: `M${points(run, values).join("L")}h0` });
    }
  }
  const at = x(scene.along[marked]);
  add(svg, "line", { class: "reference", x1: at, x2: at, y1: MARGIN.top, y2: bottom });
  add(svg, "rect", { class: "border", x: MARGIN.left, y: MARGIN.top, width: right - MARGIN.left, height: bottom - MARGIN.top });
  svg.onclick = (event) => {
    const left = event.clientX - svg.getBoundingClientRect().left;
    const distances = scene.order.map((band) => Math.abs(x(scene.along[band]) - left));
    onBand(distances.indexOf(Math.min(...distances)));
  };
  const foot = add(figure, "p", { class: "foot" });
  add(foot, "span", { class: "axis" }, scene.wavelengths ? `Wavelength, ${scene.wavelengthUnits ?? "no unit given"}` : "Band");
  for (const { style, name } of [...lines, ...(outlines.length ? [{ style: "noise", name: `± ${DEVIATIONS} noise deviations` }] : [])]) {
    const key = add(foot, "span", { class: "key" });
    add(key, "i", { class: style });
    key.append(name);
  }
  return foot;
}

// `rows` is the pixel's table by band. A click on a chart calls `onBand` with a place in `order`.
export function drawSpectrum(parent, scene, rows, marked, onBand) {
  const column = (name) => rows.map((row) => row[name] ?? NaN);
  const [values, noise] = [column("value"), column("noise")];
  const edge = (sign) => values.map((value, band) => value + sign * DEVIATIONS * noise[band]);
  const original = scene.hasOriginal ? [{ name: "original", style: "before", values: column("original") }] : [];
  parent.replaceChildren();
  if (!values.some(Number.isFinite)) {
    add(parent, "p", {}, "This pixel has no data in any band.");
    return;
  }
  const foot = chart(parent, scene, {
    title: scene.units ?? "Value",
    height: scene.hasOriginal ? 280 : 380,
    lines: [...original, { name: "restored", style: "after", values }],
    low: edge(-1),
    high: edge(1),
    marked,
    onBand,
  });
  if (!noise.some(Number.isFinite)) add(foot, "span", {}, `No noise was measured in ${scene.mode} mode.`);
  if (!scene.hasOriginal) return;
  chart(parent, scene, {
    title: "Restored less original, in noise deviations",
    height: 150,
    lines: [{ name: "difference", style: "after", values: column("difference_in_deviations") }],
    low: noise.map((deviation) => 0 * deviation - DEVIATIONS),
    high: noise.map((deviation) => 0 * deviation + DEVIATIONS),
    marked,
    onBand,
  });
}
