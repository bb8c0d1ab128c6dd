"""From columns to a table: which are variables, what their cells mean, and what is doubtful about them."""
