// Runs report.py of the current folder in MicroPython, whose module is the first argument.
import { readFileSync, readdirSync } from "node:fs";
import { pathToFileURL } from "node:url";

const { loadMicroPython } = await import(pathToFileURL(process.argv[2]));
const micropython = await loadMicroPython();
for (const name of readdirSync(".")) micropython.FS.writeFile(name, readFileSync(name));
micropython.runPython(`
import sys
assert sys.implementation.name == "micropython"
import report
report.main()
`);
