from datetime import UTC, datetime, timedelta

JUNE_13_S = int(datetime(2024, 6, 13, tzinfo=UTC).timestamp())


def table(header, values, minutes=60, start="2024-06-13T00:00+00:00", spelled=None, separator=","):
    """A header and a row for each value, or tuple of values. None leaves the row out."""
    lines = [header]
    for number, value in enumerate(values):
        time = datetime.fromisoformat(start) + number * timedelta(minutes=minutes)
        cells = value if isinstance(value, tuple) else (value,)
        if value is not None:
            lines.append(separator.join([time.strftime(spelled) if spelled else time.isoformat(), *map(str, cells)]))
    return "\n".join(lines) + "\n"
