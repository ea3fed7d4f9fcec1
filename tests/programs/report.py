"""Prints what the exported Python file makes of the cases. Runs in CPython and MicroPython."""

import json
import sys


def refuses(function, *arguments):
    try:
        function(*arguments)
    except ValueError:
        return True
    return False


def main():
    sys.path.insert(0, "")
    import runstables_lite as lite

    with open("cases.json") as file:
        cases = json.load(file)
    nan, accumulator, states = float("nan"), lite.Accumulator(), []
    bad = [(lite.pvalue, 5, n) for n in (0, 2.5, 10**16, "5")]
    bad += [(lite.pvalue, t, 5) for t in (nan, None)]
    bad += [(lite.critical_value, alpha, 5) for alpha in (-0.1, 1.1)]
    bad += [(lite.statistic, data) for data in ([], [1, nan], 5)]
    bad += [(accumulator.push, float("inf"))]
    bad += [(lite.Monitor, 0.5), (lite.Monitor(1e-3).push, [1, float("inf")])]
    refused = [refuses(*call) for call in bad]
    for z in cases["stream"]:
        accumulator.push(z)
        states.append([accumulator.statistic, accumulator.start, accumulator.stop, accumulator.n])
    alarms = []
    for options, values in cases["streams"]:
        monitor = lite.Monitor(1e-3, **options)
        values = [nan if value is None else value for value in values]
        found = monitor.push(values[:1000])
        for value in values[1000:]:
            found += monitor.push(value)
        alarms.append([[a.at, a.start, a.scale, a.side, a.weight] for a in found])
    report = {
        "alarms": alarms,
        "pvalues": [lite.pvalue(t, n) for t, n in cases["points"]],
        "critical": [lite.critical_value(alpha, n) for alpha, n in cases["levels"]],
        "statistic": lite.statistic(z for z in cases["stream"]),
        "states": states,
        "refused": refused,
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
