// Reads pasted text as residuals. What could be read in two ways is refused, with its line.

const NUMBER = /^[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?$/i;
const THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;

// Such a cell is a faulty number, and never the name of a column.
const LIKE_A_VALUE = /^([+-]?[.,]?\d|[<>]|#\S+$|[+-]?(nan|inf|infinity|na|n\/a|null|none|-*)$)/i;

const COMMENT = /^\s*(#(?![A-Z][A-Z/0]+[!?]|N\/A|#+$)#*|%+|!|\/\/)/;

const ROLES = {
  observed: /^(obs|observed|data|y|measured)$/,
  expected: /^(exp|expected|model|fit|background)$/,
  sigma: /^(sigma|sig|\u03c3|errs?|errors?|yerr|unc|uncert|uncertainty|sd|std|stdev|stddev|stderr)$/,
};

// A message quotes no more of a cell than this.
const QUOTED = 40;

const quoted = (text) => `"${text.slice(0, QUOTED)}${text.length > QUOTED ? "..." : ""}"`;

function refuse(row, cause) {
  throw new Error(`Line ${row.line}: ${cause}.`);
}

const isValue = (cell) => cell !== "" && LIKE_A_VALUE.test(cell);

/** The value that occurs most often. */
function commonest(values) {
  const counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].reduce((best, entry) => (entry[1] > best[1] ? entry : best))[0];
}

/** The delimiter of most rows. A lone comma between digits is taken as a decimal one for now. */
function delimiterOf(lines) {
  const marks = lines.map((line) => {
    if (line.includes("\t")) return "\t";
    if (line.includes(";")) return ";";
    const words = line.trim().split(/\s+/);
    const hasCommas = words.some((x) => x.endsWith(",") || (x.includes(",") && !NUMBER.test(x)));
    return hasCommas ? "," : " ";
  });
  return commonest(marks.reverse());
}

function cellsOf(text, delimiter) {
  const parts = delimiter === " " ? text.trim().split(/\s+/) : text.split(delimiter);
  const cells = parts.map((cell) => cell.trim().replace(/^"(.*)"$/, "$1"));
  while (cells.at(-1) === "") cells.pop();
  return cells;
}

/** Every line with its cells, less empty ones at its end. */
function rowsOf(text) {
  const lines = text.replaceAll("\u2212", "-").replace(/^\ufeff/, "").split(/\r\n|\r|\n/);
  const written = lines.filter((line) => line.trim() && !COMMENT.test(line));
  const withDigits = written.filter((line) => /\d/.test(line));
  const delimiter = withDigits.length ? delimiterOf(withDigits) : " ";
  return lines.map((line, index) => {
    const bare = line.replace(COMMENT, "");
    return { line: index + 1, text: bare, isComment: bare !== line, cells: cellsOf(bare, delimiter) };
  });
}

/** The lines above the data, and the rows of data. A damaged row counts as one of the latter. */
function partsOf(all) {
  const written = all.filter((row) => row.cells.length && !row.isComment);
  const valued = written.filter((row) => row.cells.some(isValue)).reverse();
  if (!valued.length) {
    const last = all.findLast((row) => row.cells.length) ?? all[0];
    refuse(last, `${quoted(last.text.trim())} is not a number`);
  }
  const width = commonest(valued.map((row) => row.cells.length));
  const usual = commonest(valued.map((row) => row.cells.filter(isValue).length));
  const isRow = ({ cells }) => {
    const values = cells.filter(isValue).length;
    const isUnits = cells.some((x) => /^(-+|1)$/.test(x)) && !cells.some((x) => /[02-9]/.test(x));
    if (cells.some(roleOf) && !values) return false;
    if (values === cells.length || values === usual) return values > 0 && cells.length <= width + values;
    return cells.length === width && values > 0 && !isUnits;
  };
  const isTitle = ({ cells }) => width === 1 && cells.length > 1 && !isValue(cells[0]);
  const first = written.find((row) => isRow(row) && !isTitle(row)) ?? written[0];
  const below = all.slice(first.line - 1, written.at(-1).line).filter((row) => !row.isComment);
  return {
    above: all.slice(0, first.line - 1).filter((row) => row.cells.length),
    // In a single column, an empty line is a missing value.
    rows: below.filter((row) => row.cells.length || width === 1),
  };
}

/** The line that names the columns, with its names as cells; or undefined. */
function headerOf(above, width) {
  if (width === 1) return above.findLast((row) => !row.isComment || row.cells.some(roleOf));
  const readings = above.flatMap((row) => [
    ...[" ", ","].map((mark) => ({ ...row, cells: cellsOf(row.text, mark) })),
    row,
  ]);
  const known = (row) => row.cells.filter(roleOf).length;
  const named = readings.filter((row) => known(row) > 1 && Math.abs(row.cells.length - width) < 3);
  const fitting = named.findLast((row) => row.cells.length === width) ?? named.at(-1);
  return fitting ?? above.findLast((row) => row.cells.length === width && known(row));
}

/** Refuses "1,12" unless a header or a cell such as "-0,5" or "1,05" shows that it is one number. */
function checkCommas(header, rows) {
  const cells = rows.map((row) => row.cells[0] ?? "");
  const isPair = (cell) => /^[+-]?\d+,\d+$/.test(cell);
  const isNamed = header && header.cells.length === 1 && !header.text.includes(",");
  if (!isNamed && cells.every(isPair) && !cells.some((cell) => /^-0,|,0\d/.test(cell))) {
    refuse(rows[0], "this could be two columns, or one with a decimal comma; write decimal points");
  }
}

function roleOf(name) {
  const bare = name.toLowerCase().replace(/\s*[([].*$/, "");
  return Object.keys(ROLES).find((role) => ROLES[role].test(bare));
}

/** The places of observed, expected and sigma; or the one place of the residuals. */
function columnsOf(header, first, width) {
  if (header && width === 1) {
    const name = header.cells.join(" ");
    if (header.cells.every(roleOf) || name.split(",").some((part) => roleOf(part.trim()))) {
      refuse(header, `one column must be residuals, and not ${quoted(name)}`);
    }
  }
  if (width === 1) return [0];
  if (!header) {
    if (width === 3) return [0, 1, 2];
    refuse(first, `there are ${width} columns; give residuals, or observed, expected and sigma`);
  }
  const roles = header.cells.map(roleOf);
  const units = new Set(header.cells.filter(roleOf).map((name) => name.match(/[([].*$/)?.[0]));
  units.delete(undefined);
  if (units.size > 1 || [...units].some((unit) => unit.includes("%"))) {
    refuse(header, "observed, expected and sigma must be in one unit, and not in percent");
  }
  return Object.keys(ROLES).map((role) => {
    if (roles.filter((other) => other === role).length !== 1) {
      refuse(header, `exactly one column must be named ${role}`);
    }
    return roles.indexOf(role);
  });
}

/** Whether the numbers have decimal commas. */
function checkNumbers(rows, columns) {
  const cells = rows.flatMap((row) => columns.map((place) => ({ row, text: row.cells[place] ?? "" })));
  for (const { row, text } of cells) {
    if (!text) refuse(row, "a cell is empty; remove its row");
    if (!NUMBER.test(text)) refuse(row, `${quoted(text)} is not a number`);
  }
  const commas = cells.filter(({ text }) => text.includes(","));
  if (!commas.length) return false;
  const { row, text } = commas[0];
  if (cells.some((cell) => cell.text.includes("."))) {
    refuse(row, `${quoted(text)} has a comma, while other numbers have a decimal point`);
  }
  if (commas.every((cell) => THOUSANDS.test(cell.text))) {
    refuse(row, `the comma of ${quoted(text)} could mark thousands; write decimal points`);
  }
  return true;
}

function residualOf(row, columns) {
  const numbers = columns.map((place) => Number(row.cells[place].replace(",", ".")));
  const [observed, expected = 0, sigma = 1] = numbers;
  if (sigma <= 0) refuse(row, `sigma is ${sigma}; every sigma must be positive`);
  const z = (observed - expected) / sigma;
  if (![...numbers, z].every(Number.isFinite)) refuse(row, "a number is too large");
  return z;
}

/** The residuals, the line of each, and a sentence that says how the text was read. */
function readPasted(text) {
  const parts = partsOf(rowsOf(text));
  let { rows } = parts;
  let width = rows[0].cells.length;
  const header = headerOf(parts.above, width);
  if (!header && rows.length === 1) {
    const [{ line, cells }] = rows;
    if (width === 3) refuse(rows[0], "this could be three residuals, or one row of a table");
    rows = cells.map((cell) => ({ line, cells: [cell] }));
    width = 1;
  }
  const columns = columnsOf(header, rows[0], width);
  // Under a header, the cells after the last that is used may be empty, or hold remarks.
  const isNamed = header && width > 1;
  const [fewest, most] = isNamed ? [Math.max(...columns) + 1, header.cells.length] : [width, width];
  for (const row of rows) {
    const count = row.cells.length || 1;
    if (count >= fewest && count <= most) continue;
    const usual = isNamed ? `the header has ${most}` : `the first row has ${width}`;
    refuse(row, `${usual} cells, and this one ${count}`);
  }
  if (width === 1) checkCommas(header, rows);
  const hasCommas = checkNumbers(rows, columns);

  let account = columns.length === 1 ? "Read as residuals" : "Read as observed, expected and sigma";
  if (header) {
    const names = width === 1 ? [header.cells.join(" ")] : columns.map((i) => header.cells[i]);
    account += `, from under ${names.map(quoted).join(", ")}`;
  }
  const skipped = parts.above.filter((row) => row.line !== header?.line).map((row) => row.line);
  const titles = skipped.length ? ` Passed over as title or units: line ${skipped.join(", ")}.` : "";
  return {
    residuals: rows.map((row) => residualOf(row, columns)),
    lines: rows.map((row) => row.line),
    account: `${account}${hasCommas ? ", with decimal commas" : ""}.${titles}`,
  };
}
