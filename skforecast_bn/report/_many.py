"""What the reports of runs over many series share."""

import pandas as pd

from skforecast_bn.report._document import Table

MOST_SERIES = 20  # Rows of a table of series that fit on a terminal beside the verdict.


def trouble_tables(per_series: pd.DataFrame) -> list[Table]:
    """Lay out the errors and the warnings of a run over many series, if it had any."""
    tables = []
    for column, title in (("error", "Series that failed"), ("warnings", "Warnings")):
        messages = per_series[[column]].dropna()
        if len(messages):
            tables.append(Table(title, messages, most_rows=MOST_SERIES))
    return tables
