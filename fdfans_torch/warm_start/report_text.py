"""What training achieved, for the console."""

from collections.abc import Mapping
from typing import Any

from fdfans_torch.io.reports.quantities import table_cell
from fdfans_torch.objectives import objective_named
from fdfans_torch.warm_start.report import LEAST_VALUE, SHORTENED, shortfalls
from fdfans_torch.warm_start.trials import COLD, TRAINED, UNTRAINED


def _table(*rows: tuple[str, ...]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def report_text(report: Mapping[str, Any]) -> str:
    """The report for the console."""
    test, others = report["test"], report["others"]
    objective = objective_named(report["objective"])
    word = "WSR" if objective.is_weighted_sum else "value"
    unit = objective.unit + f" of {objective.label.lower()}," * (not objective.is_weighted_sum)

    def number(value: float | None) -> str:
        return "none" if value is None else table_cell(value, None, objective.unit)

    def interval(value: Mapping[str, Any]) -> str:
        return table_cell(value["mean"], value["ci95"], objective.difference_unit)

    main = _table(
        (
            "start",
            f"{word} at start",
            f"final {word}",
            "over cold",
            "trained over it",
            "time",
            "speed",
        ),
        *(
            (
                name,
                number(row["start_value"]),
                number(row["value"]),
                interval(row["over_cold"]) * (name != COLD),
                interval(row["trained_over_this"]) * (name != TRAINED),
                f"{1e3 * row['seconds']:.2f} ms",
                f"{row['speedup']:.2f}×",
            )
            for name, row in test.items()
        ),
    )
    side = _table(
        ("setting", "instances", f"cold {word}", "trained over cold", "untrained over cold"),
        *(
            (
                name,
                str(rows[COLD]["instances"]),
                number(rows[COLD]["value"]),
                *(interval(rows[key]["over_cold"]) for key in (TRAINED, UNTRAINED)),
            )
            for name, rows in others.items()
        ),
    )
    times = "Data and training took {cost_seconds:.0f} s, and testing {test_seconds:.0f} s."
    times = times.format(**report)
    times += " Raise test_seconds to test more." * report["cut_short"]
    parts = (
        f"On {test[COLD]['instances']:,} test instances, in {unit} with paired 95 % intervals. "
        "Times include the start, after which there is no global search."
        + f" Each layout is scored on {report['draws']} channels."
        * (report["draws"] > 1),
        f"{main}\n({SHORTENED} is the fastest of the trained value: {report['shortened']})",
        *(["Other settings and solvers:", side] if others else []),
        f"{times}\n{_verdict(report)}",
    )
    return "\n\n".join(parts)


def _verdict(report: Mapping[str, Any]) -> str:
    trained, lacks = report["test"][TRAINED], shortfalls(report["test"])
    reached = f"{100 * (trained['share_of_cold'] or 0):.2f} % of the cold value"
    if not lacks:
        lead = report["test"][SHORTENED]["seconds"] / trained["seconds"]
        return (
            f"Training helped: the network reaches {reached} {trained['speedup']:.2f} times as "
            f"fast, and leads every control. It is {lead:.2f} times as fast as the cold solver cut "
            f"short to that value. Training is repaid after {report['payback_solves']:,} solves."
        )
    reasons = {
        "value": f"it reaches only {reached}, where {100 * LEAST_VALUE:g} % is asked",
        "time": "it saves no time against a cold solver that reaches the same value",
        "controls": f"it is not clearly better than: {'; '.join(lacks.get('controls', ()))}",
    }
    return "\n  ".join(("Training did not help:", *(reasons[kind] for kind in lacks)))
