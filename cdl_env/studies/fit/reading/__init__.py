"""Reading a sales log: from a file or a data frame to a panel."""
