"""From a broker's export or a typed list to a frame of holdings.

``_read`` takes a file through these steps, in this order:

1. ``_sheets`` turns the source into rows of cells (``_cells``, ``_formats``).
2. ``_tables`` finds each header and the rows below it.
3. ``_columns`` reads the numbers, and finds the columns of names and currencies.
4. ``_selection`` keeps the tables of holdings, and leaves out summaries and transactions.
5. ``_roles`` finds the quantity, price, value and weight in each table that is kept.
6. ``_lines`` makes a line of each row with an amount, and ``_totals`` takes the totals out.
7. ``_kinds`` tells cash, bonds and derivatives from securities, and short lines from long.
8. ``_arithmetic`` checks quantity × price = value on each line.
9. ``_totals`` checks the sum of the lines against the file's own total.

``_words`` and ``_money`` hold the keywords and the currency signs that the steps look for.
"""

from skforecast_bn.io.holdings._read import STANDARD_COLUMNS, read_holdings

__all__ = ["STANDARD_COLUMNS", "read_holdings"]
