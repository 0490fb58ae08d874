"""The responses of the fields as text."""

from emadj.result import Result

_MAX_PARAMETERS = 12


def number_rows(result: Result) -> list[list[str]]:
    """A header, and then a row for the value, the unit and each derivative; a column for each response."""
    responses = result.numbers()
    rows = [["", *responses], ["value", *(f"{r.value[()]:.6g}" for r in responses.values())]]
    rows.append(["unit", *(r.unit or "1" for r in responses.values())])
    for name in list(next(iter(responses.values())).derivatives)[:_MAX_PARAMETERS]:
        rows.append([f"d/d{name}", *(f"{r.derivatives[name][()]:.4g}" for r in responses.values())])
    return rows


def field_notes(result: Result) -> list[str]:
    notes = []
    if result.numbers() and len(result.parameters) > _MAX_PARAMETERS:
        notes.append(f"{len(result.parameters) - _MAX_PARAMETERS} more derivatives are in the result file")
    if result.details.get("record") == "checkpoints":
        notes.append(
            "the original field outgrew the memory budget, so it was run again from checkpoints "
            f"({result.details['repeated steps']:,} steps); --memory allows more"
        )
    if result.fields:
        notes.append(f"fields: {', '.join(result.fields)}; see them with emadj plot")
    return notes
