// The weighted-runs statistic T of Beaujean and Caldwell (2011), for browsers and Node.
//
// For a p-value, the residuals must be independent and standard normal, and n must be fixed
// beforehand. Below the domain of the table, p is computed, and it is 0 once it underflows, near
// 1e-308. Bad input throws a TypeError, and input beyond the range a RangeError.

// Coefficients of cubic B-splines in sqrt(t), as second differences in multiples of UNIT. Row n - 1
// gives log p. For n beyond the rows, p = 1 - exp(-slope * (n - rows + offset)); the line holds the
// offset and the log of the slope.
// BEGIN NUMBERS: `runstables export js` defines these.
// END NUMBERS

const SMALLEST_TABULATED = 1e-12;
const LARGEST_N = 1e15;

// Beyond this t every p-value has underflowed.
const LARGEST_T = 2200;

function coefficients(text) {
  let slope = 0;
  let value = 0;
  return Float64Array.from(text.split(" "), (word) => {
    slope += Number(word);
    value += slope;
    return value * UNIT;
  });
}

const rows = ROWS.map(coefficients);
const [offsets, logSlopes] = LINE.map(coefficients);

function checkNumber(name, value) {
  if (typeof value !== "number" || Number.isNaN(value)) {
    const given = typeof value === "number" || value === null ? value : `of type ${typeof value}`;
    throw new TypeError(`${name} must be a number, but is ${given}`);
  }
}

function checkSize(n) {
  checkNumber("n", n);
  if (!Number.isInteger(n) || n < 1 || n > LARGEST_N) {
    throw new RangeError(`n must be a whole number from 1 to 1e15, not ${n}`);
  }
}

/** The tables are for one alternative, so a further argument can only name that one. */
function checkAlternative(alternative) {
  if (typeof alternative === "number") return; // the index that Array.map passes
  const asked = alternative?.alternative ?? alternative ?? ALTERNATIVE;
  if (asked !== ALTERNATIVE) {
    throw new RangeError(
      `this module is for the alternative "${ALTERNATIVE}"; export another with --alternative`,
    );
  }
}

/** The spline at `position` cells from its start, or minus infinity beyond its end. */
function spline(c, position) {
  if (position >= c.length - 3) return -Infinity;
  const cell = Math.floor(position);
  const x = position - cell;
  const left = c[cell + 1] - c[cell];
  const mid = c[cell + 2] - c[cell + 1];
  const right = c[cell + 3] - c[cell + 2];
  const bend = mid - left;
  const cubic = bend + x * (3 * (mid + left) + x * (3 * bend + x * (right - mid - bend)));
  return c[cell + 1] + cubic / 6;
}

function tabulated(root, n) {
  if (n <= rows.length) return Math.min(Math.exp(spline(rows[n - 1], root * ROW_SCALE)), 1);
  const position = (root - LINE_START) * LINE_SCALE;
  if (position <= 0) return 1;
  const offset = Math.max(spline(offsets, position), 0);
  return -Math.expm1(-Math.exp(spline(logSlopes, position)) * (n - rows.length + offset));
}

/** The expected number of runs that reach t, which is p once p is tiny (and so t > 50). */
function farTail(t, n) {
  if (t > LARGEST_T) return 0;
  // For odd and even lengths: exp(t / 2) 2**-length P(chi2_length >= t), and its last term.
  let series = 1;
  for (let k = 25; k > 0; k--) series = 1 - (series * (2 * k - 1)) / t;
  const term = [0.25, Math.sqrt(0.5 / (Math.PI * t))];
  const tail = [0.25, term[1] * series];
  const longest = Math.min(n, Math.floor(t / 4 + 8 * Math.sqrt(t)) + 50);
  let total = 0;
  for (let length = 1; length <= longest; length++) {
    const parity = length % 2;
    if (length > 2) {
      term[parity] *= t / (4 * (length - 2));
      tail[parity] = tail[parity] / 4 + term[parity];
    }
    total += tail[parity] * (length === n ? 1 : (n - length + 3) / 4);
  }
  total *= ALTERNATIVE === "two-sided" ? 2 : 1 / (1 - 0.5 ** n);
  return Math.exp(Math.log(total) - t / 2);
}

/** P(T >= t) for n points; t <= 0 gives 1. */
export function pvalue(t, n, alternative) {
  if (alternative !== undefined) checkAlternative(alternative);
  checkNumber("t", t);
  checkSize(n);
  if (t <= 0) return 1;
  const p = tabulated(Math.sqrt(t), n);
  return p >= SMALLEST_TABULATED ? p : Math.min(farTail(t, n), SMALLEST_TABULATED);
}

/** The threshold whose p-value is alpha. It costs 48 lookups. */
export function criticalValue(alpha, n, alternative) {
  checkAlternative(alternative);
  checkNumber("alpha", alpha);
  checkSize(n);
  if (alpha < 0 || alpha > 1) throw new RangeError(`alpha must lie in [0, 1], not ${alpha}`);
  if (alpha === 0) return Infinity;
  if (alpha === 1) return 0;
  let low = 0;
  let high = Math.sqrt(LARGEST_T);
  for (let step = 0; step < 48; step++) {
    const middle = (low + high) / 2;
    if (pvalue(middle * middle, n) > alpha) low = middle;
    else high = middle;
  }
  return high * high;
}

/** The first of the heaviest runs: its weight, and its residuals `start` to `stop - 1`. */
function heaviestRun(residuals) {
  if (typeof residuals?.[Symbol.iterator] !== "function") {
    throw new TypeError("residuals must be an array, or another iterable of numbers");
  }
  let best = { weight: 0, start: 0, stop: 0 };
  let n = 0;
  let side = 0;
  let start = 0;
  let weight = 0;
  for (const z of residuals) {
    if (!Number.isFinite(z)) {
      checkNumber(`residuals[${n}]`, z);
      throw new RangeError(`residuals[${n}] must be finite, not ${z}`);
    }
    const isSought = z > 0 ? ALTERNATIVE !== "less" : ALTERNATIVE !== "greater";
    const next = isSought ? Math.sign(z) : 0;
    if (next !== side) {
      side = next;
      start = n;
      weight = 0;
    }
    n++;
    if (side) weight += z * z;
    if (weight > best.weight) best = { weight, start, stop: n };
  }
  if (!n) throw new RangeError("residuals must hold at least one number");
  return best;
}

/** T of any iterable of residuals (observed - expected) / sigma. */
export function statistic(residuals, alternative) {
  checkAlternative(alternative);
  return heaviestRun(residuals).weight;
}
