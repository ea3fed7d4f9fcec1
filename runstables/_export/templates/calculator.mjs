// The page. Whatever the user typed reaches it through textContent alone.

// A smaller p-value is shown as a limit, since it is about to underflow.
const SMALLEST_SHOWN = 1e-300;

// The frame of both pictures, in the units of their view box.
const FRAME = { left: 52, right: 392, top: 10, bottom: 170 };

// Residuals get a caution if so many lie outside the heaviest run, and their mean square is this
// many standard deviations above 1.
const FEWEST_FOR_SCATTER = 10;
const SURE = 4;

const element = (id) => document.getElementById(id);

function show(texts) {
  for (const [id, text] of Object.entries(texts)) element(id).textContent = text;
}

/** The chance that a standard normal exceeds z >= 0: by a series, or by a continued fraction. */
function normalTail(z) {
  const density = Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);
  let value = z;
  for (let k = 100; k > 0; k--) value = z < 3 ? z + (value * z * z) / (2 * k + 1) : z + k / value;
  return z < 3 ? 0.5 - density * value : density / value;
}

function significanceText(p) {
  if (p < SMALLEST_SHOWN) return "> 37";
  if (p > 0.5) return "< 0";
  let low = 0;
  let high = 40;
  for (let step = 0; step < 40; step++) {
    const middle = (low + high) / 2;
    if (normalTail(middle) > p) low = middle;
    else high = middle;
  }
  return low.toFixed(2);
}

function pvalueText(p) {
  if (p < SMALLEST_SHOWN) return `< ${SMALLEST_SHOWN}`;
  return p < 1e-3 ? p.toExponential(4) : p.toPrecision(5);
}

/** The number in a field, or null if it is empty. */
function typed(id, name) {
  const text = element(id).value.trim().replace("\u2212", "-");
  if (!text) return null;
  if (!NUMBER.test(text)) throw new Error(`${name} must be a number, not ${quoted(text)}`);
  if (THOUSANDS.test(text) || (id === "n" && /^\d+[.,]\d{3}$/.test(text))) {
    throw new Error(`${name} = ${quoted(text)} could be read in two ways; do not mark thousands`);
  }
  return Number(text.replace(",", "."));
}

function add(picture, tag, attributes, text = "") {
  const shape = document.createElementNS(picture.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  picture.append(shape);
}

/** Round values, at least `least` apart, from `low` to `high`. */
function ticks(low, high, least) {
  const rough = Math.max((high - low) / 6, least);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** Draws the axes, and returns the functions that place a value on each. */
function axes(picture, x, y) {
  const { left, right, top, bottom } = FRAME;
  const across = (value) => left + ((right - left) * (value - x.low)) / (x.high - x.low);
  const up = (value) => bottom - ((bottom - top) * (value - y.low)) / (y.high - y.low);
  for (const value of ticks(x.low, x.high, 1)) {
    add(picture, "text", { x: across(value), y: bottom + 15 }, value);
  }
  for (const value of ticks(y.low, y.high, 1)) {
    add(picture, "path", { class: "grid", d: `M${left},${up(value)}H${right}` });
    add(picture, "text", { class: "tick", x: left - 5, y: up(value) + 4 }, y.text(value));
  }
  add(picture, "text", { x: (left + right) / 2, y: bottom + 34 }, x.name);
  add(picture, "text", { transform: `translate(10,${(top + bottom) / 2}) rotate(-90)` }, y.name);
  return [across, up];
}

function drawCurve(t, n) {
  const picture = element("curve");
  const end = Math.min(Math.max(1.2 * t, criticalValue(1e-6, n)), criticalValue(SMALLEST_SHOWN, n));
  const height = (value) => Math.log10(pvalue(value, n));
  const [across, up] = axes(
    picture,
    { name: "T", low: 0, high: end },
    { name: "p-value", low: height(end), high: 0, text: (power) => (power ? `1e${power}` : "1") },
  );
  const steps = Array.from({ length: 201 }, (_, i) => (end * i) / 200);
  const points = steps.map((value) => `${across(value)},${up(height(value))}`);
  add(picture, "path", { class: "line", d: `M${points.join("L")}` });
  if (t <= end) add(picture, "circle", { class: "run", cx: across(t), cy: up(height(t)), r: 4.5 });
}

function drawResiduals(residuals, run) {
  const picture = element("picture");
  const n = residuals.length;
  const reach = residuals.reduce((most, z) => Math.max(most, 1.05 * Math.abs(z)), 3);
  const [across, up] = axes(
    picture,
    { name: "point", low: 0, high: n + 1 },
    { name: "residual in sigmas", low: -reach, high: reach, text: String },
  );
  const bars = (start, stop) =>
    residuals
      .slice(start, stop)
      .map((z, i) => `M${across(start + i + 1).toFixed(1)},${up(0)}V${up(z).toFixed(1)}`)
      .join("");
  const width = Math.min(Math.max(220 / n, 0.6), 12);
  add(picture, "path", { class: "bars", "stroke-width": width, d: bars(0, n) });
  const heaviest = bars(run.start, run.stop);
  add(picture, "path", { class: "run", "stroke-width": Math.max(width, 2), d: heaviest });
}

/** Empties one section, and fills it by `compute` or else with the reason why not. */
function update(section, compute) {
  for (const part of element(section).querySelectorAll("output, svg")) part.replaceChildren();
  try {
    compute();
  } catch (error) {
    show({ [`${section}-problem`]: error.message });
  }
}

function lookUp() {
  const t = typed("t", "T");
  const n = typed("n", "n");
  if (t === null || n === null) return;
  if (t < 0) throw new Error("T is a sum of squares, and cannot be negative");
  const p = pvalue(t, n);
  show({ pvalue: pvalueText(p), significance: significanceText(p) });
  drawCurve(t, n);
}

function findThreshold() {
  const alpha = typed("alpha", "alpha");
  const n = typed("n", "n");
  if (alpha === null || n === null) return;
  if (!(alpha >= SMALLEST_SHOWN && alpha < 1)) {
    throw new Error(`alpha must be at least ${SMALLEST_SHOWN} and less than 1`);
  }
  show({ critical: criticalValue(alpha, n).toPrecision(5) });
}

function cautionOf(residuals, run) {
  const others = residuals.filter((_, i) => i < run.start || i >= run.stop);
  const variance = others.reduce((sum, z) => sum + z * z, 0) / others.length;
  if (others.length < FEWEST_FOR_SCATTER || variance < 1 + SURE * Math.sqrt(2 / others.length)) {
    return "";
  }
  return (
    `Caution: outside the heaviest run, the scatter is ${Math.sqrt(variance).toPrecision(3)} ` +
    "times the sigmas, which makes p too small. Check the sigmas, the background and the columns."
  );
}

function testPasted() {
  const text = element("pasted").value;
  if (!text.trim()) return;
  const { residuals, lines, account } = readPasted(text);
  const run = heaviestRun(residuals);
  const p = pvalue(run.weight, residuals.length);
  const place =
    `The heaviest run is points ${run.start + 1} to ${run.stop} ` +
    `(lines ${lines[run.start]} to ${lines[run.stop - 1]}).`;
  show({
    "data-statistic": run.weight.toPrecision(6),
    "data-n": residuals.length,
    "data-pvalue": pvalueText(p),
    "data-significance": significanceText(p),
    "data-account": `${account} ${run.weight ? place : "There is no run."}`,
    "data-problem": cautionOf(residuals, run),
  });
  drawResiduals(residuals, run);
}

const SHARED = ["t", "n", "alpha"];

function updateLookups() {
  update("lookup", lookUp);
  update("threshold", findThreshold);
}

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  if (SHARED.some((id) => given.has(id))) {
    for (const id of ["t", "n"]) element(id).value = given.get(id) ?? "";
    element("alpha").value = given.get("alpha") ?? element("alpha").defaultValue;
  }
  updateLookups();
}

function writeAddress() {
  const shared = new URLSearchParams(SHARED.map((id) => [id, element(id).value.trim()]));
  if (shared.get("alpha") === element("alpha").defaultValue) shared.delete("alpha");
  history.replaceState(null, "", `#${shared}`);
}

for (const id of SHARED) {
  element(id).addEventListener("input", updateLookups);
  element(id).addEventListener("input", writeAddress);
}
element("pasted").addEventListener("input", () => update("data", testPasted));
addEventListener("hashchange", readAddress);

const SIDES = { greater: "above", less: "below", "two-sided": "all above or all below" };
show({ side: SIDES[ALTERNATIVE] });
readAddress();
update("data", testPasted);
