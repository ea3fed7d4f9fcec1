// The page. Whatever the user typed reaches it through textContent alone.

// A smaller p-value is shown as a limit, since it is about to underflow.
const SMALLEST_SHOWN = 1e-300;

// The frame of both pictures in pixels, with the margin on its right, and the width of a digit.
const FRAME = { left: 68, margin: 22, top: 10, bottom: 180, height: 222 };
const DIGIT = 8;

// Residuals get a caution if so many lie outside the heaviest run, and their mean square is this
// many standard deviations above 1.
const FEWEST_FOR_SCATTER = 10;
const SURE = 4;

// They are no residuals if half of at least so many exceed this, or one run of so many has most.
const FEWEST_FOR_RAW = 5;
const RAW_SIGMAS = 3;
const LONGEST_RUN = 20;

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

const NEEDS = {
  t: "Enter T, the weight of the heaviest run",
  n: "Enter n, the number of points",
  alpha: "Enter alpha, such as 0.05, 5% or 5 sigma",
};

/** The number in a field, which may end in a `unit`. */
function typed(id, name, unit = /$/) {
  const text = element(id).value.trim().replace("\u2212", "-").replace(unit, "");
  if (!text) throw new Error(NEEDS[id]);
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

/** At most about `count` round, whole values from `low` to `high`. */
function ticks(low, high, count) {
  const rough = Math.max((high - low) / count, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

const tickText = (value) =>
  Math.abs(value) < 1e5 ? String(value) : Number(value.toPrecision(3)).toExponential().replace("+", "");

/** Draws the axes, and returns the functions that place a value on each. */
function axes(picture, x, y) {
  const { left, margin, top, bottom, height } = FRAME;
  const width = picture.parentElement.clientWidth;
  const right = width - margin;
  picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const room = (right - left) / (DIGIT * (tickText(Math.round(x.high)).length + 2));
  const across = (value) => left + ((right - left) * (value - x.low)) / (x.high - x.low);
  const up = (value) => bottom - ((bottom - top) * (value - y.low)) / (y.high - y.low);
  for (const value of ticks(x.low, x.high, Math.min(room, 6))) {
    add(picture, "text", { x: across(value), y: bottom + 20 }, tickText(value));
  }
  for (const value of ticks(y.low, y.high, 6)) {
    add(picture, "path", { class: "grid", d: `M${left},${up(value)}H${right}` });
    add(picture, "text", { class: "tick", x: left - 5, y: up(value) + 4 }, y.text(value));
  }
  add(picture, "text", { x: (left + right) / 2, y: bottom + 38 }, x.name);
  add(picture, "text", { transform: `translate(12,${(top + bottom) / 2}) rotate(-90)` }, y.name);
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
    { name: "residual in sigmas", low: -reach, high: reach, text: tickText },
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

/** Empties one section, and fills it by `compute`, whose value it returns, or with why not. */
function update(section, compute) {
  for (const part of element(section).querySelectorAll("output, svg")) part.replaceChildren();
  try {
    return compute();
  } catch (error) {
    show({ [`${section}-problem`]: error.message });
  }
}

function lookUp() {
  const t = typed("t", "T");
  const n = typed("n", "n");
  if (t < 0) throw new Error("T is a sum of squares, and cannot be negative");
  const p = pvalue(t, n);
  show({ pvalue: pvalueText(p), significance: significanceText(p) });
  drawCurve(t, n);
}

/** The level: a probability, a percentage, or one-sided sigmas. */
function typedAlpha() {
  const [sigmas, percent] = [/\s*(sigmas?|\u03c3)$/i, /\s*%$/];
  const text = element("alpha").value.trim();
  if (percent.test(text)) return typed("alpha", "alpha", percent) / 100;
  if (!sigmas.test(text)) return typed("alpha", "alpha");
  const z = typed("alpha", "alpha", sigmas);
  return z < 0 ? 1 - normalTail(-z) : normalTail(z);
}

function findThreshold() {
  const alpha = typedAlpha();
  const n = typed("n", "n");
  if (!(alpha >= SMALLEST_SHOWN && alpha < 1)) {
    throw new Error(`alpha must be at least ${SMALLEST_SHOWN} and less than 1`);
  }
  show({
    critical: criticalValue(alpha, n).toPrecision(5),
    level: `alpha = ${pvalueText(alpha)}, or ${significanceText(alpha)} sigma`,
  });
}

function cautionOf(residuals, run) {
  const n = residuals.length;
  const far = residuals.filter((z) => Math.abs(z) > RAW_SIGMAS).length;
  const length = run.stop - run.start;
  if ((n >= FEWEST_FOR_RAW && 2 * far > n) || (length >= LONGEST_RUN && length > 0.8 * n)) {
    return (
      "Caution: these look like raw readings, not residuals: they do not scatter by 1 about 0, " +
      "so p says nothing. Give the expectation and the sigma of each, or check them."
    );
  }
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
  return { t: run.weight.toPrecision(10), n: residuals.length };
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

/** Puts the fields into the address. The T and n of `pasted` data take the place of theirs. */
function writeAddress(pasted = {}) {
  const shared = new URLSearchParams(SHARED.map((id) => [id, pasted[id] ?? element(id).value.trim()]));
  if (shared.get("alpha") === element("alpha").defaultValue) shared.delete("alpha");
  history.replaceState(null, "", `#${shared}`);
}

function updateAll() {
  updateLookups();
  update("data", testPasted);
}

for (const id of SHARED) {
  element(id).addEventListener("input", () => {
    updateLookups();
    writeAddress(id === "alpha" ? update("data", testPasted) : {});
  });
}
element("pasted").addEventListener("input", (event) => {
  writeAddress(update("data", testPasted));
  const isTyped = /^(insertText|insertLineBreak|delete)/.test(event.inputType ?? "");
  if (!isTyped) element("answer").scrollIntoView({ block: "nearest" });
});
addEventListener("hashchange", readAddress);
addEventListener("resize", updateAll);
// After Back, the browser restores the text only once the page has loaded.
addEventListener("pageshow", () => setTimeout(updateAll));

const SIDES = { greater: "above", less: "below", "two-sided": "all above or all below" };
show({ side: SIDES[ALTERNATIVE] });
readAddress();
update("data", testPasted);
