// Reads pasted text as residuals. What could be read in two ways is refused, with its line.

const NUMBER = /^[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?$/i;
const THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;

// Such a cell is a faulty number, and never the name of a column.
const LIKE_A_VALUE = /^([+-]?[.,]?\d|[<>]|#\S+$|[+-]?(nan|inf|infinity|na|n\/a|null|none|-*)$)/i;

const ROLES = {
  observed: /^(obs|observed|data|y|measured)$/,
  expected: /^(exp|expected|model|background)$/,
  sigma: /^(sigma|\u03c3|err|error|yerr|unc|uncertainty|std)$/,
};

// A message quotes no more of a cell than this.
const QUOTED = 40;

const quoted = (text) => `"${text.slice(0, QUOTED)}${text.length > QUOTED ? "..." : ""}"`;

function refuse(row, cause) {
  throw new Error(`Line ${row.line}: ${cause}.`);
}

/** A lone comma between digits is a decimal one, since two columns are never enough. */
function delimiterOf(lines) {
  if (lines.some((line) => line.includes("\t"))) return "\t";
  if (lines.some((line) => line.includes(";"))) return ";";
  const last = lines.at(-1).trim();
  const hasCommas = last.includes(",") && !last.split(/\s+/).every((word) => NUMBER.test(word));
  return hasCommas ? "," : /\s+/;
}

function rowsOf(text) {
  const lines = text.trimEnd().replaceAll("\u2212", "-").split(/\r\n|\r|\n/);
  const delimiter = delimiterOf(lines);
  const rows = lines.map((line, index) => ({
    line: index + 1,
    cells: (delimiter === "\t" ? line : line.trim())
      .split(delimiter)
      .map((cell) => cell.trim().replace(/^"(.*)"$/, "$1")),
  }));
  return rows.slice(lines.findIndex((line) => line.trim()));
}

function roleOf(name) {
  const bare = name.toLowerCase().replace(/\s*[([].*$/, "");
  return Object.keys(ROLES).find((role) => ROLES[role].test(bare));
}

/** The places of observed, expected and sigma; or the one place of the residuals. */
function columnsOf(header, first) {
  const width = first.cells.length;
  if (header && width === 1) {
    const name = header.cells.join(" ");
    if (header.cells.some(roleOf) || name.split(",").some(roleOf)) {
      refuse(header, `one column must be residuals, and not ${quoted(name)}`);
    }
  }
  if (width === 1) return [0];
  if (!header) {
    if (width === 3) return [0, 1, 2];
    refuse(first, `there are ${width} columns; give residuals, or observed, expected and sigma`);
  }
  if (header.cells.length !== width) {
    refuse(first, `there are ${width} cells, under a header of ${header.cells.length}`);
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
  const cells = rows.flatMap((row) => columns.map((place) => ({ row, text: row.cells[place] })));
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
  let rows = rowsOf(text);
  const hasValues = rows[0].cells.some((cell) => cell && LIKE_A_VALUE.test(cell));
  const header = hasValues ? null : rows.shift();
  if (!rows.length) refuse(header, `${quoted(header.cells.join(" "))} is not a number`);
  if (!header && rows.length === 1) {
    const [{ line, cells }] = rows;
    if (cells.length === 3) refuse(rows[0], "this could be three residuals, or one row of a table");
    rows = cells.map((cell) => ({ line, cells: [cell] }));
  }
  const width = rows[0].cells.length;
  for (const row of rows) {
    if (row.cells.length !== width) {
      refuse(row, `the first row has ${width} cells, and this one ${row.cells.length}`);
    }
  }
  const columns = columnsOf(header, rows[0]);
  const hasCommas = checkNumbers(rows, columns);

  let account = columns.length === 1 ? "Read as residuals" : "Read as observed, expected and sigma";
  if (header) {
    const names = width === 1 ? [header.cells.join(" ")] : columns.map((i) => header.cells[i]);
    account += `, from under ${names.map(quoted).join(", ")}`;
  }
  return {
    residuals: rows.map((row) => residualOf(row, columns)),
    lines: rows.map((row) => row.line),
    account: `${account}${hasCommas ? ", with decimal commas" : ""}.`,
  };
}
