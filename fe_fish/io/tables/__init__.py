"""Reading any table: from its file to cells, from cells to numbers and dates, and counting the rows left out."""
