// The viewer's page. Text from a file goes in only through textContent, so it stays text.
import { drawSpectrum, rounded } from "./spectrum.js";
import { Picture } from "./picture.js";

const $ = (id) => document.getElementById(id);
const chosen = (name) => document.querySelector(`[name=${name}]:checked`).value;
const choose = (name, value) => {
  document.querySelector(`[name=${name}][value=${value}]`).checked = true;
};

let scene = null; // its description, with `url` and the bands' `order` by wavelength
let spectrum = null;
let pixelRequest = 0; // a reply to any earlier one is dropped

async function get(url) {
  const response = await fetch(url).catch(() => {
    throw new Error("the server does not answer. Is `hsicompress serve` still running?");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const getJson = async (url) => (await get(url)).json();

function say(id, text, failed = false) {
  $(id).textContent = failed ? `Failed: ${text}` : text;
  $(id).classList.toggle("failed", failed);
}

const band = () => scene.order[$("band").value];

function bandText(position) {
  const wavelength = scene.wavelengths?.[position];
  return [
    `Band ${scene.numbers[position]}`,
    wavelength != null && `${rounded(wavelength, 6)} ${scene.wavelengthUnits ?? ""}`.trim(),
    scene.names?.[position],
    scene.dead[position] ? "no data" : !scene.good[position] && "marked bad",
  ].filter(Boolean).join(", ");
}

function caption() {
  const what = chosen("kind") === "colour" ? `Colour from ${scene.coloursText}` : bandText(band());
  if (chosen("show") !== "difference") return `${what}.`;
  const limit = scene.differenceLimit;
  return `${what}. Grey is no change; black is −${limit} noise deviations, and white +${limit}.`;
}

const picture = new Picture($("map"), {
  fetchPane: async (url) => createImageBitmap(await (await get(url)).blob()),
  onPick: pick,
  onProgress(waiting, failure) {
    $("map").setAttribute("aria-busy", waiting > 0);
    if (failure) say("status", failure, true);
    else say("status", waiting ? `Loading… ${waiting} to go` : caption());
  },
});

function showChoices() {
  if (!scene) return;
  const bands = chosen("kind") === "colour" ? scene.colours : [band()];
  $("band-text").textContent = bandText(band());
  $("band").setAttribute("aria-valuetext", bandText(band()));
  picture.show(`${scene.url}.png?bands=${bands}&show=${chosen("show")}`);
  showSpectrum();
}

function showBand(place) {
  $("band").value = place;
  choose("kind", "band");
  showChoices();
}

function showSpectrum() {
  if (!spectrum) return;
  const { value, noise, original } = spectrum[band()];
  const units = scene.units ? ` ${scene.units}` : "";
  const parts = [
    value === null ? "missing" : `${rounded(value, 6)}${units}`,
    noise !== null && `noise ${rounded(noise, 2)}`,
    original != null && `original ${rounded(original, 6)}`,
  ];
  say("reading", `Band ${scene.numbers[band()]}: ${parts.filter(Boolean).join(" · ")}`);
  drawSpectrum($("charts"), scene, spectrum, band(), showBand);
}

function forgetSpectrum(title, text) {
  spectrum = null;
  $("pixel").textContent = title;
  $("save").hidden = true;
  say("reading", text);
  return ++pixelRequest;
}

async function pick(row, column) {
  const request = forgetSpectrum(`Row ${row}, column ${column}`, "Loading…");
  const place = `row=${row}&column=${column}`;
  if (scene.transform) {
    const [x, xColumn, xRow, y, yColumn, yRow] = scene.transform;
    const at = (start, across, down) => rounded(start + (column + 0.5) * across + (row + 0.5) * down, 9);
    const where = document.createElement("span");
    where.textContent = ` at ${at(x, xColumn, xRow)}, ${at(y, yColumn, yRow)}`;
    $("pixel").append(where);
  }
  try {
    const rows = await getJson(`${scene.url}.spectrum?${place}`);
    if (request !== pixelRequest) return;
    spectrum = rows;
    $("save").href = `${scene.url}.csv?${place}`;
    $("save").download = `${$("scene").value}-row${row}-column${column}.csv`;
    $("save").hidden = false;
    showSpectrum();
  } catch (error) {
    if (request !== pixelRequest) return;
    $("charts").replaceChildren();
    say("reading", error.message, true);
  }
}

function showVerdict({ verdict, finding, cost, remedy }) {
  $("verdict").className = verdict;
  $("finding").textContent = finding;
  $("cost").textContent = [cost, remedy].filter(Boolean).join(" ");
}

async function openScene() {
  const name = $("scene").value;
  const url = new URL(encodeURIComponent(name), location.href).href;
  const isCurrent = () => $("scene").value === name;
  scene = null;
  picture.open(null);
  forgetSpectrum("Spectrum", "Click a pixel to see its spectrum.");
  showVerdict({ verdict: "note", finding: "Checking the file…" });
  say("status", "Loading…");
  for (const id of ["charts", "facts", "band-text"]) $(id).replaceChildren();
  history.replaceState(null, "", `#${encodeURIComponent(name)}`);
  document.title = `${name}: hsicompress`;
  $("report").href = `${url}.html`;
  $("geotiff").textContent = `/vsicurl/${url}.tif`;
  $("netcdf").textContent = `${url}.nc#mode=bytes`;
  try {
    const found = await getJson(`${url}.json`);
    if (!isCurrent()) return;
    const along = found.wavelengths ?? found.numbers;
    scene = { ...found, url, along, order: [...along.keys()].sort((a, b) => along[a] - along[b]) };
    $("facts").textContent =
      `${scene.shape.join(" × ")} (bands × lines × columns), ${scene.dtype} · ${scene.mode} mode`;
    $("versions").hidden = $("flip-key").hidden = !scene.hasOriginal;
    if (!scene.hasOriginal) choose("show", "restored");
    $("band").max = scene.order.length - 1;
    $("band").value = scene.order.indexOf(scene.colours[0]);
    picture.open(scene);
    showChoices();
  } catch (error) {
    if (isCurrent()) say("status", error.message, true);
  }
  const verdict = await getJson(`${url}.verdict`).catch((error) => (
    { verdict: "bad", finding: "The file could not be checked", cost: error.message }
  ));
  if (isCurrent()) showVerdict(verdict);
}

$("map").addEventListener("keydown", (event) => {
  if (!scene || event.ctrlKey || event.metaKey || event.altKey) return;
  const step = { ",": -1, ".": 1 }[event.key];
  if (step) showBand(Number($("band").value) + step);
  if (event.key.toLowerCase() === "f" && scene.hasOriginal) {
    choose("show", chosen("show") === "restored" ? "original" : "restored");
    showChoices();
  }
});
for (const radio of document.querySelectorAll("[type=radio]")) radio.onchange = showChoices;
$("band").oninput = () => showBand($("band").value);
$("scene").onchange = openScene;
$("zoom-in").onclick = () => picture.zoom(2);
$("zoom-out").onclick = () => picture.zoom(1 / 2);
$("fit").onclick = () => picture.fit();
addEventListener("resize", showSpectrum);

try {
  for (const name of await getJson("scenes")) {
    const isWanted = `#${encodeURIComponent(name)}` === location.hash;
    $("scene").add(new Option(name, name, false, isWanted));
  }
  openScene();
} catch (error) {
  say("status", error.message, true);
}
