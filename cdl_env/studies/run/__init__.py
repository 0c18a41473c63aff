"""One scenario, scored firm by firm."""
